"""What a pass keeps of the sites that go by: those that could break a bound."""

from typing import TYPE_CHECKING

import numpy as np

from kcjax.cover.portfolio import settle
from kcjax.cover.probing import in_some_cover
from kcjax.cover.reduction import maximal_sites
from kcjax.data import dominance
from kcjax.data.holding import hold
from kcjax.data.incidence import Entries
from kcjax.data.indexed import Indexed
from kcjax.data.lattice import Lattice
from kcjax.data.masks import SCREENS, Screens, best_screens, pack, strongest, unpack
from kcjax.data.space import Space
from kcjax.native.compiling import LANES
from kcref.cover.packing import Packing
from kcref.model.arrays import Array, largest
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.tolerance import ROUNDING

if TYPE_CHECKING:
    from kcjax.data.held import JaxHeld

RUNNERS_UP, BLOCK_RUNNERS_UP = 2000, 256
BATCH_SITES = 8192
"""Fewer sites than this, left of a block by the screens, wait for those of later blocks."""
SCREENED_WITNESSES = 128
"""With more, there are too many maximal masks for a few of them to contain most others."""

PROBED_CENTERS = 4

RETREATS = (0.0, 0.001, 0.003, 0.007, 0.015, 0.03, 0.06, 0.12)
"""Shares of the radius by which a packing may fall back, if sites not held overload it."""
HEAVY_SITES = 4000

Found = tuple[Points, Array, Array]
"""Sites, their masks and their reaches."""


class UsefulSites:
    """Collects one site for each maximal set of `witnesses` within the question's radius.

    With the sites `held`, whose `incidence` is given, these answer the question as all sites do.
    Past `limit`, the smallest sets are dropped, and the collection is no longer complete.
    Runners-up are not needed for that, but they often serve the next witnesses too, which saves
    whole passes.
    """

    def __init__(
        self,
        problem: Problem,
        witnesses: Points,
        question: tuple[int, float],
        held: Space,
        incidence: Entries,
        limit: int,
    ) -> None:
        self._problem, self._witnesses, self._held, self._limit = problem, witnesses, held, limit
        self._free, radius = question[0] - len(problem.fixed), question[1]
        # Masks taken a little inside the radius are contained in the held ones, rounding or not.
        self._radius = radius * (1 - ROUNDING)
        slots, lists = maximal_sites(incidence, np.full(incidence.n_keys * LANES, -1))
        widest_first = largest(lists.sizes, len(slots))
        self._slots, self._known = slots[widest_first], pack(lists.select(widest_first).matrix())
        self._screens = self._choose_screens(radius)
        self._parts = [(problem.spares[:0], self._known[:0], np.empty(0))]
        self._waiting: list[Points] = []
        self._n_waiting = self._unmerged = 0
        self._complete, self._excused = True, self._known[:0]

    @property
    def has_excused(self) -> bool:
        """Whether sites were passed over because they are in no cover. A proof must say why."""
        return len(self._excused) > 0

    def proof(self, cancel: Array) -> Proof | None:
        """After `result`: the refutation again, with the masks of those sites."""
        masks = np.concatenate([self._known, self._parts[0][1], self._excused])
        proof = settle(unpack(masks, len(self._witnesses)), self._free, 0, cancel).proof
        return proof and proof.about(self._witnesses.ids)

    def wanted(self, lattice: Lattice, net: Indexed) -> Array:
        packed = net.packed_masks(self._witnesses, lattice.widened(self._radius))
        masks, wanted = dominance.unpacked(packed), np.zeros(len(packed), bool)
        new = np.flatnonzero(dominance.uncontained(masks, self._known))
        if (
            lattice.is_whole
            and len(new)
            and 0 < self._free <= PROBED_CENTERS
            and not self._problem.outliers
        ):
            # Every site's mask lies inside a held one or one of these.
            is_useful = in_some_cover(masks[new], self._known, len(self._witnesses), self._free)
            new, self._excused = new[is_useful], masks[new[~is_useful]]
        wanted[net.order[new]] = True
        return wanted

    def look(self, rows: Block | Points, held: "JaxHeld | None") -> Points | Found:
        if held is not None and self._screens is not None:
            problem, witnesses = self._problem, self._witnesses
            question = problem.embed(witnesses), problem.scales(witnesses), self._radius
            rows = rows[held.unscreened(*question, self._screens)]
        sites = rows.points()
        return sites if len(sites) < BATCH_SITES else self._best_of(sites, BLOCK_RUNNERS_UP)

    def keep(self, found: Points | Found) -> None:
        if isinstance(found, Points):
            self._waiting.append(found)
            self._n_waiting += len(found)
            if self._n_waiting >= BATCH_SITES:
                self._examine_waiting()
            return
        self._parts.append(found)
        self._unmerged += len(found[0])
        if self._unmerged > len(self._parts[0][0]) + 4096:
            self._merge()

    def result(self) -> tuple[Points, bool]:
        """The sites of all ranks, and whether none was dropped."""
        self._examine_waiting()
        self._merge()
        ranks = self._problem.ranks
        sites, masks, reaches = self._parts[0]
        reaches = ranks.concatenate(reaches[:, None])[:, 0]
        self._parts = [(self._problem.gather(sites), ranks.concatenate(masks), reaches)]
        self._merge()
        return self._parts[0][0], not ranks.agree(int(not self._complete))

    def _choose_screens(self, radius: float) -> Screens | None:
        """The held sites that outdo most others."""
        problem, witnesses, held = self._problem, self._witnesses, self._held
        if len(witnesses) > SCREENED_WITNESSES or not len(self._known) or problem.terms == 1:
            return None
        typical = pack(
            radius >= problem.costs(witnesses, held.points[:: 1 + len(held.points) // 1024]).T
        )
        chosen = best_screens(typical, self._known[:256], SCREENS)
        if not len(chosen):
            return None
        members = unpack(self._known[chosen], len(witnesses))
        labels, rows = np.nonzero(members)
        best = held.at(held.recentered(witnesses[rows], labels, self._slots[chosen]))
        reaches = problem.costs(witnesses, best).T.max(axis=1, where=members, initial=0)
        return Screens(self._known[chosen], reaches)

    def _best_of(self, sites: Points, runners_up: int) -> Found:
        found = []
        for part in sites.slices(len(self._witnesses) // 32):
            packed = hold(self._problem, part, sort=False).packed_masks(
                self._witnesses, self._radius
            )
            positions, masks, reaches = dominance.useful_sites(packed, self._known, runners_up)
            found.append((part[positions], masks, reaches))
        return _joined(found)

    def _examine_waiting(self) -> None:
        waiting, count, self._waiting, self._n_waiting = self._waiting, self._n_waiting, [], 0
        if count:
            self.keep(self._best_of(Points.join(*waiting), RUNNERS_UP))

    def _merge(self) -> None:
        sites, masks, reaches = _joined(self._parts)
        kept = strongest(masks, reaches, dominance.maximal_positions, RUNNERS_UP)
        if len(kept) > self._limit + RUNNERS_UP:
            sizes = np.bitwise_count(masks[kept]).sum(axis=1, dtype=np.int64)
            kept, self._complete = kept[largest(sizes, self._limit)], False
        self._parts, self._unmerged = [(sites[kept], masks[kept], reaches[kept])], 0


def _joined(parts: list[Found]) -> Found:
    sites, masks, reaches = zip(*parts, strict=True)
    return Points.join(*sites), np.concatenate(masks), np.concatenate(reaches)


class HeavySites:
    """Tests `packing` against the sites, and collects those that reach too much for `claim`."""

    def __init__(self, problem: Problem, packing: Packing, claim: float) -> None:
        self._problem, self._packing = problem, packing
        is_radius = problem.radius_limit is None
        free = (problem.k if is_radius else int(claim) - 1) - len(problem.fixed)
        self._allowed = (packing.total(problem.outliers) - 1) // max(1, free)
        retreats = RETREATS if is_radius else RETREATS[:1]
        self._radii = [packing.radius * (1 - own) ** problem.metric.degree for own in retreats]
        self._heaviest = np.full(len(retreats), float(self._allowed))
        self._sites, self._loads = problem.spares[:0], np.empty(0)

    def wanted(self, lattice: Lattice, net: Indexed) -> Array:
        return self._loads_of(net, lattice.widened(self._packing.radius)) > self._allowed

    def look(self, rows: Block | Points, held: "JaxHeld | None") -> tuple[Array, Points, Array]:
        sites, heaviest = rows.points(), np.zeros(len(self._radii))
        kept, kept_loads = sites[:0], np.empty(0)
        for rung, radius in enumerate(self._radii):
            space = hold(self._problem, sites)
            loads = self._loads_of(space, radius)
            heaviest[rung] = loads.max()
            if not rung:
                # Neighbours are overloaded together, so each leaf sends only its worst few.
                leaves = np.resize(space.order, (-(-len(space.order) // LANES), LANES))
                worst = np.argsort(-loads[leaves], axis=1)[:, : 1 + HEAVY_SITES // 2 // len(leaves)]
                tops = np.unique(np.take_along_axis(leaves, worst, axis=1))
                tops = tops[loads[tops] > self._allowed]
                kept, kept_loads = sites[tops], loads[tops]
            if not len(sites := sites[loads > self._allowed]):
                break
        return heaviest, kept, kept_loads

    def keep(self, found: tuple[Array, Points, Array]) -> None:
        self._heaviest = np.maximum(self._heaviest, found[0])
        loads = np.append(self._loads, found[2])
        worst = largest(loads, max(1, HEAVY_SITES // self._problem.ranks.size))
        self._sites, self._loads = Points.join(self._sites, found[1])[worst], loads[worst]

    def result(self) -> tuple[float, Points]:
        """The bound that holds for the sites of all ranks, and the heaviest of these."""
        problem, packing = self._problem, self._packing
        bounds = [
            Packing(packing.witnesses, packing.weights, radius).bound(problem, int(heaviest))
            for radius, heaviest in zip(
                self._radii, problem.ranks.maximum(self._heaviest), strict=True
            )
        ]
        return max(bounds), problem.gather(self._sites)

    def _loads_of(self, sites: Space, radius: float) -> Array:
        """In the order of their points."""
        witnesses, weights, count = (
            self._packing.witnesses,
            self._packing.weights,
            len(sites.points),
        )
        step, loads = max(1, 2**28 // count), np.zeros(count, np.int64)
        for start in range(0, len(witnesses), step):
            part = slice(start, start + step)
            found = sites.incidence(witnesses[part], radius).loads(weights[part])
            loads[sites.order[:count]] += found[:count]
        return loads
