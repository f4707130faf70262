"""Ranks that stop together. A serial run is the team of one."""

from kcref.model.ranks import Ranks


class Team(Ranks):
    def alert(self) -> None:
        """Tell the others, without waiting, to cut their work short."""

    def alerted(self) -> bool:
        return False

    def settle(self) -> None:
        """Receive and forget every alert, so that none outlives the search that sent it."""
