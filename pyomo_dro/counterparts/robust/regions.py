"""A convex set's rows, prepared for duality: scaled, at a sparse origin, and split into independent parts."""

import weakref
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Cone
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.counterparts.robust.terms import NEAR
from pyomo_dro.tolerances import ROUNDING


class Region:
    """The w for which `matrix @ w + constant` lies in the cones of `blocks`. The set's points are `origin + units * w`.

    Some variables only tighten linear rows as they leave one of their bounds. A function that does not hold them is
    largest with them at that bound, which is at `rests`. The others are marked in `linking`.
    An entry that `is_fixed` at the set's mean stands in no row.
    """

    def __init__(self, support: UncertaintySet) -> None:
        region, spread, size = support.region(), support.spread, support.dimension
        self.is_fixed = spread == 0
        if self.is_fixed.any():  # nothing but rounding would give these a unit
            self.is_fixed &= abs(support.hull.basis).sum(axis=1) == 0
            region = region.holding(np.pad(self.is_fixed, (0, region.width - size)), np.zeros(region.width))
        form = StandardForm(region.with_sizes(np.where(np.isfinite(spread) & (spread > 0), spread, np.nan)))
        self.blocks, self.matrix = region.constraints, form.matrix
        self.matrix.eliminate_zeros()
        self.columns = sparse.csr_array(self.matrix.T)
        self.block_of = np.arange(len(self.blocks)).repeat([len(block.rows) for block in self.blocks])
        self._cone_of = form.index.cone_of
        self.is_inequality = self._lies_in(Cone.NONNEGATIVE)

        # The rows in one variable, and where each is 0.
        single = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        variables, factors = (part[self.matrix.indptr[single]] for part in (self.matrix.indices, self.matrix.data))
        roots = -form.constant[single] / factors
        bounds = self.is_inequality[single]
        lower, upper = np.full(region.width, -np.inf), np.full(region.width, np.inf)
        np.maximum.at(lower, variables[bounds & (factors > 0)], roots[bounds & (factors > 0)])
        np.minimum.at(upper, variables[bounds & (factors < 0)], roots[bounds & (factors < 0)])

        # The multiplier of one such row is solved for, which moves the variable's origin to that row's root.
        mean = np.append(support.mean, np.zeros(region.width - size)) / form.units
        tightest = ~bounds | (roots == np.where(factors > 0, lower[variables], upper[variables]))
        usable = np.flatnonzero(tightest & (np.abs(roots) <= NEAR))
        distances = np.abs(roots + mean[variables])[usable]
        usable = usable[np.lexsort((distances, ~self._lies_in(Cone.ZERO)[single[usable]]))]
        solved, firsts = np.unique(variables[usable], return_index=True)
        self.pivots = np.full(region.width, -1)
        self.pivots[solved] = single[usable[firsts]]
        shift = np.where(np.abs(mean) <= NEAR, -mean, 0.0)
        shift[solved] = roots[usable[firsts]]

        self.units = form.units[:size]
        self.origin = (without_noise(mean + shift, np.abs(mean)) * form.units)[:size]
        terms = np.abs(form.constant) + abs(self.matrix) @ np.abs(shift)
        self.constant = without_noise(form.constant + self.matrix @ shift, terms)
        rests = self._resting_places(single[bounds], lower, upper)
        self.linking = np.isinf(rests)
        self.rests = np.where(self.linking, 0.0, rests - shift)
        self.at_rest, self.terms_at_rest = self.matrix @ self.rests, abs(self.matrix) @ np.abs(self.rests)

    def _lies_in(self, cone: Cone) -> np.ndarray:
        return np.array([block.cone is cone for block in self.blocks], dtype=bool)[self.block_of]

    def _resting_places(self, bounds: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """For each variable the bound that is best for all its other rows, or an infinite number if there is none."""
        terms = self.matrix.tocoo()
        other, curved = ~np.isin(terms.row, bounds), ~self.is_inequality[terms.row]
        wants_more, wants_less = (
            np.bincount(terms.col[other & (curved | helps)], minlength=len(lower)) > 0
            for helps in (terms.data > 0, terms.data < 0)
        )
        at_lower, at_upper = np.where(wants_more, np.inf, lower), np.where(wants_less, np.inf, upper)
        return np.where(np.isfinite(at_lower), at_lower, at_upper)

    @cached_property
    def _parts(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The independent parts that each variable touches, and the linking variables and the rows of each part."""
        (height, width), terms = self.matrix.shape, self.matrix.tocoo()
        nodes, links = width + self._cone_of, self.linking[terms.col]
        graph = _pattern(terms.col[links], nodes[terms.row[links]], (width + height,) * 2)
        count, parts = connected_components(graph, directed=False)
        linking = np.flatnonzero(self.linking)
        return (
            _pattern(terms.col, parts[nodes[terms.row]], (width, count)),
            _pattern(parts[linking], linking, (count, width)),
            _pattern(parts[nodes], np.arange(height), (count, height)),
        )

    def reached(self, held: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The variables and the rows that matter to each function, given the variables that it holds."""
        parts, variables, rows = self._parts
        touched = held @ parts
        return (held + touched @ variables).sorted_indices(), (touched @ rows).sorted_indices()


_REGIONS: dict[int, Region] = {}


def region_of(support: UncertaintySet) -> Region:
    """It is kept for as long as the set lives, since each member of a constraint may ask for it."""
    if id(support) not in _REGIONS:
        _REGIONS[id(support)] = Region(support)
        weakref.finalize(support, _REGIONS.pop, id(support), None)
    return _REGIONS[id(support)]


def without_noise(sums: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """With 0 for what rounding leaves where terms of these sizes cancel."""
    return np.where(np.abs(sums) <= ROUNDING * terms, 0.0, sums)


def _pattern(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
