"""Checking a proof by branching whose witnesses have needs and worths, and whose sites limits.

Each set is a site of its own, and is used at most once. docs/proofs.md says why each test holds.
"""

import numpy as np

from kcref.check.claims import check_ids
from kcref.check.costs import Instance, coordinates
from kcref.check.knapsack import most_worth
from kcref.check.limits import Choice
from kcref.check.lower_bound import Claim, following
from kcref.check.prices import needs_left
from kcref.check.replay import MOST_NEED, Branch, Rules, expect, follow
from kcref.check.site_pass import PRODUCT_VALUES, reaches
from kcref.model.proof import Proof, Rule
from kcref.model.rules import Limits
from kcref.model.service import Service
from kcref.rows.arrays import Array


def check_ruled_tree(
    data: Instance,
    claim: Claim,
    service: Service,
    proof: Proof,
    spare: int,
    free: int,
    radius: float,
    limits: Limits | None,
) -> None:
    """No `free` more centers serve all of the witnesses' worth but `spare` within `radius`."""
    ids, sets, sites = proof.witnesses, proof.sets, proof.sites
    assert sites is not None
    check_ids("the proof", sites, data.n_sites)
    if spare < 0:
        return
    choice = Choice.of(limits, data.n_sites, claim.fixed, free)
    with following(data, claim, proof, radius) as (rows, _):
        is_shaped = sets is not None and sets.dtype == bool and sets.shape == (len(sites), len(ids))
        expect(is_shaped and service.neighbors <= MOST_NEED, "its sets are not those of its sites")
        assert sets is not None
        needs = needs_left(data, service, claim.fixed, ids, radius)
        counts = sets
        if service.exempts_centers:
            is_own = (sites[:, None] == ids) & (needs > 1)
            expect(is_own.any(axis=0)[needs > 1].all(), "a witness is not among its sites")
            counts = np.where(is_own, needs.astype(np.int32), sets)
        listed = choice.among(sites)
        wanted, given = [np.sort(own.costs[own.fillers]) for own in (choice, listed)]
        expect(
            np.array_equal(wanted, given), "it lacks the cheapest sites that the quotas call for"
        )

        rules = _RuledRules(counts, listed, service.worth[ids], spare, service.is_partial)
        live = np.append(listed.is_open, service.worth[ids] <= spare)[: rules.n_columns]
        follow(rules, Branch(live, needs, (), free), proof.steps)

        within = data.are_within(
            ids, rows, coordinates(data.metric, data.take_sites(sites)), radius
        )
        expect((sets >= within.T)[listed.is_open].all(), "a site serves more than its set")
        site = _stray_site(data, proof, rows, radius, choice, int(needs.max()))
        expect(site is None, f"too few of its sets can stand in for site {site}")


class _RuledRules(Rules):
    allowed = (Rule.WEIGH, Rule.CUT, Rule.SPLIT, Rule.TAKE, Rule.PICK)

    def __init__(
        self, counts: Array, choice: Choice, worths: Array, spare: int, has_skips: bool
    ) -> None:
        super().__init__(counts, has_skips)
        self._choice = choice
        self._worths = worths
        self._spare_worth = spare

    def weigh(self, branch: Branch, rows: Array, weights: Array, _: int) -> list[Branch]:
        loads, total = self._weighed(branch, rows, weights)
        sets, skips = np.split(loads, [self._n_sets])
        total -= most_worth(skips, self._worths[: len(skips)], self._spare_worth, -1)
        choice = self._choice.taking(np.array(branch.taken, np.int64))
        choice = choice.without(np.flatnonzero(~branch.live[: self._n_sets]))
        is_closed = not choice.is_possible or total > choice.most_collected(sets)
        expect(is_closed, "a weighing does not close its branch")
        return []

    def take(self, branch: Branch, sets: Array, *_: object) -> list[Branch]:
        expect(branch.live[sets[0]], "a set is taken that is not live")
        used, unused = super().take(branch, sets)
        return [used._replace(live=unused.live, taken=(*branch.taken, int(sets[0]))), unused]

    def pick(self, branch: Branch, columns: Array, *_: object) -> list[Branch]:
        is_picked = np.arange(self.n_columns) == columns[0]
        return [branch.with_row(is_picked, 1), branch.without(columns[:1])]

    def _skip_counts(self, branch: Branch) -> Array:
        return branch.needs[: self._n_witnesses]


def _stray_site(
    data: Instance, proof: Proof, rows: Array, radius: float, choice: Choice, need: int
) -> int | None:
    """A site that is not listed, and lies inside fewer than `need` sets that may replace it.

    Those are the sets of its group that cost no more.
    """
    assert proof.sets is not None and proof.sites is not None
    is_open = choice.is_open[proof.sites]
    listed, outside = proof.sites[is_open], (~proof.sets[is_open]).T.astype(np.float32)
    ranks = np.unique(choice.costs, return_inverse=True)[1]
    is_checked = np.zeros(data.n_sites, bool)
    is_checked[np.setdiff1d(choice.usable, listed)] = True
    for sites, near, within in reaches(
        data, proof.witnesses, rows, radius, lambda near: not len(near)
    ):
        kept = np.flatnonzero(is_checked[sites] & within.any(axis=0))
        # Of the sites of one group that reach the same witnesses, the cheapest speaks for all.
        kept = kept[np.argsort(ranks[sites[kept]], kind="stable")]
        keys = np.column_stack([np.packbits(within[:, kept], axis=0).T, choice.groups[sites[kept]]])
        kept = kept[np.unique(keys, axis=0, return_index=True)[1]]
        lacking = outside[near]
        for part in np.array_split(kept, 1 + len(kept) * len(listed) // PRODUCT_VALUES):
            holds = within[:, part].T.astype(np.float32) @ lacking == 0
            holds &= choice.groups[sites[part], None] == choice.groups[listed]
            holds &= ranks[sites[part], None] >= ranks[listed]
            if len(strays := sites[part][holds.sum(axis=1) < need]):
                return int(strays[0])
    return None
