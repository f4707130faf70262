"""Whom a plan serves, and whom it does not."""

from typing import NamedTuple

import numpy as np

from kcjax.io.output.words import counted, number
from kcref import Result
from kcref.model.result import centers_of, labelled_distances, metric_of, unit_of
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array, among
from kcref.rows.table import Rows


class Account(NamedTuple):
    n_rows: int
    demand: float
    left_out: Array
    """Farthest first."""
    distances: Array
    """Of those, from the nearest center."""
    amounts: Array
    diverted: float | None
    """Under capacities, the demand that is served, but not by its nearest center."""

    @classmethod
    def of(cls, result: Result, rows: Rows) -> "Account":
        count, diverted = rows.length, None
        if count is None:
            count = sum(map(len, rows.blocks()))
        ids = np.sort(result.outliers)
        distances = np.empty(0)
        if len(ids) or len(result.assignment):
            found, first = [], 0
            for _, block in labelled_distances(result, rows):
                is_kept = among(np.arange(first, first + len(block)), ids) | bool(
                    len(result.assignment)
                )
                found.append(block[is_kept])
                first += len(block)
            distances = np.concatenate(found)
        if len(result.assignment):
            power = metric_of(result).power
            blocks = centers_of(result, rows).nearest()
            nearest = (
                np.concatenate([block[:, 0] for block, _ in blocks]) ** (1 / power) * result.scale
            )
            is_diverted = distances > nearest * (1 + PROMISE)
            diverted = float(
                is_diverted.sum() if result.demand is None else result.demand[is_diverted].sum()
            )
            distances = distances[ids]
        amounts = np.ones(len(ids)) if result.demand is None else result.demand[ids]
        total = count if result.demand is None else float(result.demand.sum())
        order = np.argsort(-distances, kind="stable")
        return cls(count, total, ids[order], distances[order], amounts[order], diverted)

    def sentences(self, result: Result, digits: int = 10) -> list[str]:
        served, lines = self.demand - self.amounts.sum(), []
        what = "rows" if result.demand is None else "demand"
        if self.demand:
            # Rounded down, so that 100% means all.
            share = np.floor(1e4 * served / self.demand + 1e-9) / 100
            lines.append(
                f"Served: {number(served)} of {number(self.demand)} ({share:.2f}%) of the {what}."
            )
        if len(self.left_out):
            length = number(self.distances[0], digits) + unit_of(result)
            farthest = f"the farthest is {length} from a center"
            farthest = farthest if self.distances[0] < np.inf else "some have no route to a center"
            lines.append(f"Not served: {counted(len(self.left_out), 'row')}; {farthest}.")
        if self.diverted is not None and self.demand:
            share = self.diverted / self.demand
            lines.append(
                "Not sent to the nearest center, for lack of room: "
                f"{number(self.diverted)} ({share:.2%}) of the {what}."
            )
        return lines


def whom_the_mean_covers(result: Result) -> str:
    whom = "the rows served" if len(result.outliers) else "all rows"
    return ", weighted by demand" * (result.demand is not None) + f". It is over {whom}"
