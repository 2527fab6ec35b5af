"""The maxima of many linear functions on a convex set, as the blocks of a few programs."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.ambiguity.uncertainty.cone_table import AT_LEAST, EQUAL, ConeTable, solved
from pyomo_dro.ambiguity.uncertainty.matrices import owners, row_sums, runs, with_data
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import Settings, Status, conic_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, SOLVER_ZERO, TIGHT

_LINEAR_BATCH = 12_000  # variables and coefficients in one program. The simplex method slows down on more.
_CONIC_BATCH = 6_000  # An interior-point method's tolerance is for the sum of all blocks.
_REACHES = (1e3, 1e6)  # units within which the maximum on an unbounded curved set is sought
_MOST_NOISE = 100.0  # beside a function's largest slope. More would change nothing, and defeat the solver.
_NO_STEP = 1e-10  # what rounding leaves in a ray of length 1, at a variable that does not move
_ACROSS = 1e-3  # how far a solver's ray may lean out of a parabola's axis
_GROWTH = 1.5  # from one reach to the next, of a value that has no limit. A logarithm doubles.


class Maximizer:
    """For a set that holds 0 and whose variables have sizes of about 1.

    The set falls into independent parts, and each function into a piece on each part. Equal pieces are solved once.
    """

    def __init__(self, table: ConeTable, alike: "Maximizer | None" = None) -> None:
        """`alike` is one for the same set in other coordinates."""
        self.lower, self.upper, self.table = bounds(table)
        table, terms = self.table, self.table.matrix.tocoo()
        nodes = table.width + len(table.sizes)
        graph = sparse.csr_array(
            (np.ones(terms.nnz), (terms.col, table.width + table.cone_of[terms.row])), (nodes,) * 2
        )
        count, parts = connected_components(graph, directed=False)
        self.part_of = parts[: table.width]
        if alike is not None:  # its parts may be others, where it has redundant rows
            self._may_be_unbounded = np.bincount(self.part_of, alike.recedes, count) > 0
        self._variables, self._cones = _Groups(self.part_of, count), _Groups(parts[table.width :], count)
        self._work = self._variables.sizes + np.bincount(self.part_of[terms.col], minlength=count)

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Whether each function is unbounded, and its best point. The indices in each row must be sorted."""
        kept, count = slopes.data != 0, slopes.shape[0]
        rows, columns, data = owners(slopes)[kept], slopes.indices[kept], slopes.data[kept]
        if not len(data):
            return np.zeros(count, dtype=bool), sparse.csr_array(slopes.shape)
        keys, piece_of = np.unique(rows * len(self._work) + self.part_of[columns], return_inverse=True)
        order = np.argsort(piece_of, kind="stable")
        starts = np.searchsorted(piece_of[order], np.arange(len(keys) + 1))
        sizes = np.maximum.reduceat(np.abs(data[order]), starts[:-1])[piece_of]
        pieces = sparse.csr_array(((data / sizes)[order], columns[order], starts), (len(keys), slopes.shape[1]))
        charges = np.minimum(noise[kept] / sizes, _MOST_NOISE)[order]
        errors = with_data(pieces, charges * self.recedes[columns[order]])
        firsts, places = _distinct(pieces, errors)
        endless, points = self._of_pieces(pieces[firsts], errors[firsts])
        sums = sparse.csr_array((np.ones(len(keys)), (keys // len(self._work), places)), (count, len(firsts)))
        return sums @ endless.astype(float) > 0, sparse.csr_array(sums @ points)

    @cached_property
    def recedes(self) -> np.ndarray:
        """For each variable, False if it is known to be bounded."""
        return np.isinf(self.upper - self.lower) & self._may_be_unbounded[self.part_of]

    @cached_property
    def _may_be_unbounded(self) -> np.ndarray:
        """For each part, whether it has a ray: one into some cone, or a line along all of them."""
        count, rays = len(self._work), self._rays
        if np.isfinite(self.upper - self.lower).all():
            return np.zeros(count, dtype=bool)
        # Almost every function rises along some ray, or its opposite does, if there is any.
        probe = np.random.default_rng(0).uniform(0.5, 1, self.table.width)
        pieces = sparse.csr_array((probe, (self.part_of, np.arange(len(probe)))), (count, len(probe)))
        used = np.flatnonzero(np.diff(pieces.indptr))
        both = sparse.csr_array(sparse.vstack([pieces[used], -pieces[used]]))
        points = rays._solve(both, None, 1.0)
        result = np.zeros(count, dtype=bool)
        result[np.tile(used, 2)[owners(points)[np.abs(points.data) > 0.5]]] = True
        return result

    @cached_property
    def _rays(self) -> "Maximizer":
        """The same for the directions in which the set has no end."""
        rays = copy(self)
        rays.table = replace(self.table, constant=np.zeros(len(self.table.constant)))
        rays.lower, rays.upper = (np.where(np.isfinite(end), 0.0, end) for end in (self.lower, self.upper))
        return rays

    def _of_pieces(self, pieces: sparse.csr_array, errors: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
        is_open = self._may_be_unbounded[self._parts(pieces)]
        closed, opened = np.flatnonzero(~is_open), np.flatnonzero(is_open)
        endless, points = np.zeros(len(is_open), dtype=bool), _placed(self._solve(pieces[closed]), closed, len(is_open))
        if len(opened):
            endless[opened], found = self._on_open_parts(pieces[opened], errors[opened])
            points = points + _placed(found, opened, len(is_open))
        return endless, points

    def _on_open_parts(self, pieces: sparse.csr_array, errors: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
        """A function is charged its errors times the distance, which gives the least maximum of all near it."""
        count, is_linear = pieces.shape[0], self.table.is_linear
        rays = _without(self._rays._solve(pieces, errors, 1.0), _NO_STEP)
        terms = _dots(abs(pieces), abs(rays))
        endless = _gains(pieces, errors, rays) > (TIGHT * terms if is_linear else SOLVER_ZERO)
        points, left = _scaled(rays, endless), np.flatnonzero(~endless)
        if is_linear:
            if errors.data.any():  # a charge that is not needed would favour a near vertex over a better one
                rays = _without(self._rays._solve(pieces, None, 1.0), _NO_STEP)
                errors = _scaled(errors, _dots(pieces, rays) > TIGHT * _dots(abs(pieces), abs(rays)))
            return endless, points + _placed(self._solve(pieces[left], errors[left]), left, count)
        # On a curved set a function can grow without end though no ray shows it, as along a parabola.
        near = self._solve(pieces[left], errors[left], _REACHES[0])
        at_edge = _reach(near) > 0.9 * _REACHES[0]
        points, far = points + _placed(near, left, count), left[at_edge]
        if not len(far):
            return endless, points
        endless[far], moves = self._far_out(pieces[far], errors[far], near[at_edge])
        return endless, points + _placed(moves, far, count)

    def _far_out(
        self, pieces: sparse.csr_array, errors: sparse.csr_array, near: sparse.csr_array
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """Whether each piece grows without end, and the move from its best point nearby to its best one."""
        ends = np.where(pieces.data > 0, self.upper[pieces.indices], self.lower[pieces.indices])
        is_capped = (row_sums(pieces, np.isinf(ends)) == 0) | self._turns_down(pieces, errors, near)
        count, doubtful = len(is_capped), np.flatnonzero(~is_capped)
        further = _placed(self._solve(pieces[doubtful], errors[doubtful], _REACHES[1]), doubtful, count)
        before, after = (_gains(pieces, errors, own) for own in (near, further))
        at_edge = _reach(further) > 0.9 * _REACHES[1]
        endless = at_edge & (after > _GROWTH * before + SOLVER_ZERO * _REACHES[1] ** 0.5)
        # A maximum that is known to exist gets a solve of its own, since a large block would blur the others.
        if len(again := np.flatnonzero(~at_edge)):
            exact = sparse.csr_array(sparse.vstack([self._solve(pieces[[k]], errors[[k]]) for k in again]))
            further = further + _placed(exact - further[again], again, count)
        return endless, _scaled(further - near, ~endless & (_gains(pieces, errors, further) > before))

    def _turns_down(self, pieces: sparse.csr_array, errors: sparse.csr_array, points: sparse.csr_array) -> np.ndarray:
        """Whether each piece falls along the ray that its far point follows, which in the end beats any curve."""
        rays = _without(self._rays._solve(_scaled(points, 1 / _reach(points)), None, 1.0), _ACROSS)
        return _gains(-pieces, errors, rays) > _ACROSS * _dots(abs(pieces), abs(rays))

    def _parts(self, pieces: sparse.csr_array) -> np.ndarray:
        return self.part_of[pieces.indices[pieces.indptr[:-1]]]

    def _solve(
        self, pieces: sparse.csr_array, errors: sparse.csr_array | None = None, reach: float = np.inf
    ) -> sparse.csr_array:
        """The best point for each piece, with no variable beyond `reach`."""
        if not pieces.shape[0]:
            return sparse.csr_array(pieces.shape)
        batches = np.cumsum(self._work[self._parts(pieces)]) // (
            _LINEAR_BATCH if self.table.is_linear else _CONIC_BATCH
        )
        groups = np.split(np.arange(len(batches)), np.flatnonzero(np.diff(batches)) + 1)
        found = [self._batch(pieces[own], None if errors is None else errors[own], reach) for own in groups]
        return sparse.csr_array(sparse.vstack(found))

    def _batch(self, pieces: sparse.csr_array, errors: sparse.csr_array | None, reach: float) -> sparse.csr_array:
        parts, count = self._parts(pieces), pieces.shape[0]
        variables, widths = self._variables.of(parts), self._variables.sizes[parts]
        offsets, places = np.cumsum(widths) - widths, self._variables.places
        table = self.table.only(self._cones.of(parts))
        rows = Affine.from_matrix(table.matrix, table.constant)
        rows.columns = places[rows.columns] + offsets.repeat(self._cones.sizes[parts])[table.cone_of[rows.rows]]
        program, limits = Program(), np.where(np.isinf(self.upper - self.lower)[variables], reach, np.inf)
        lower, upper = self.lower[variables], self.upper[variables]
        program.variables(
            len(variables), "point", np.where(np.isinf(lower), -limits, lower), np.where(np.isinf(upper), limits, upper)
        )
        program.constraints = table.blocks(rows)
        program.objective = -pieces.data @ Affine.variables(places[pieces.indices] + offsets[owners(pieces)])
        if errors is not None and (charged := errors.data > ACCUMULATED_ROUNDING).any():
            moved = Affine.variables((places[errors.indices] + offsets[owners(errors)])[charged])
            distances = program.variables(len(moved), "distance", 0, 2 * reach)
            program.nonnegative(stack([distances - moved, distances + moved]))
            program.objective = program.objective + errors.data[charged] @ distances
        solution = solved(program)
        if solution.status is Status.INFEASIBLE:  # the set holds 0, so presolve has tripped over its own rounding
            solution = solved(program, cautious=True)
        if solution.status is not Status.OPTIMAL and count == 1 and not table.is_linear and np.isinf(reach):
            program.sizes, program.objective_size = np.zeros(0), None  # far out, the engine must fit its own units
            solution = conic_engine().solve(program, Settings(precise=True))
        if solution.status is Status.OPTIMAL and solution.x is not None:
            starts = np.append(offsets, len(variables))
            return sparse.csr_array((solution.x[: len(variables)], variables, starts), pieces.shape)
        if count == 1 and errors is not None and errors.data.min(initial=np.inf) < SOLVER_ZERO:
            # It may rise along a ray too slowly for the search for rays to have noticed.
            return self._batch(pieces, with_data(errors, errors.data + SOLVER_ZERO), reach)
        if count == 1:
            raise SolverError(f"A maximum over the set was not found ({solution.status.value}). Rescale or bound it.")
        halves = slice(count // 2), slice(count // 2, None)
        found = [self._batch(pieces[own], None if errors is None else errors[own], reach) for own in halves]
        return sparse.csr_array(sparse.vstack(found))


class _Groups:
    """The members of each group, and each member's place in its group."""

    def __init__(self, group_of: np.ndarray, count: int) -> None:
        self._order, self.sizes = np.argsort(group_of, kind="stable"), np.bincount(group_of, minlength=count)
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.places = np.argsort(self._order) - self._starts[group_of]

    def of(self, groups: np.ndarray) -> np.ndarray:
        return self._order[runs(self._starts[groups], self.sizes[groups])]


def bounds(table: ConeTable) -> tuple[np.ndarray, np.ndarray, ConeTable]:
    """The linear rows in one variable as bounds, and the other rows."""
    matrix, kinds = table.matrix, table.kind_of[table.cone_of]
    single = np.flatnonzero((np.diff(matrix.indptr) == 1) & (kinds <= AT_LEAST))
    variables, factors = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    roots, equal = -table.constant[single] / factors, kinds[single] == EQUAL
    lower, upper = np.full(table.width, -np.inf), np.full(table.width, np.inf)
    np.maximum.at(lower, variables[equal | (factors > 0)], roots[equal | (factors > 0)])
    np.minimum.at(upper, variables[equal | (factors < 0)], roots[equal | (factors < 0)])
    used = table.largest(np.diff(matrix.indptr)) > 0
    used[table.cone_of[single]] = False
    return np.minimum(lower, upper), upper, table.only(np.flatnonzero(used))


def _distinct(pieces: sparse.csr_array, errors: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The first of each group of equal rows, and the group of each row."""
    cells = np.column_stack([pieces.indices, pieces.data, errors.data]).tobytes()
    starts, seen = (24 * pieces.indptr.astype(np.int64)).tolist(), dict[bytes, int]()
    firsts = [seen.setdefault(cells[start:stop], k) for k, (start, stop) in enumerate(pairwise(starts))]
    return np.unique(firsts, return_inverse=True)


def _dots(first: sparse.csr_array, second: sparse.csr_array) -> np.ndarray:
    return np.asarray((first * second).sum(axis=1)).ravel()


def _gains(pieces: sparse.csr_array, errors: sparse.csr_array, points: sparse.csr_array) -> np.ndarray:
    return _dots(pieces, points) - _dots(errors, abs(points))


def _reach(points: sparse.csr_array) -> np.ndarray:
    result = np.zeros(points.shape[0])
    np.maximum.at(result, owners(points), np.abs(points.data))
    return result


def _without(rays: sparse.csr_array, least: float) -> sparse.csr_array:
    return with_data(rays, rays.data * (np.abs(rays.data) > least))


def _scaled(rows: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    return with_data(rows, rows.data * factors[owners(rows)])


def _placed(rows: sparse.csr_array, places: np.ndarray, count: int) -> sparse.csr_array:
    """These rows at their places among `count` rows of zeros."""
    return sparse.csr_array((rows.data, (places[owners(rows)], rows.indices)), (count, rows.shape[1]))
