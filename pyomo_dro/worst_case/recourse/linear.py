"""A continuous linear second stage, solved for many outcomes at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.base import far_origin
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.scaling import cost_unit, power_of_two
from pyomo_dro.conic.stacked import largest_by_row
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Deadline, Family, FamilySolver, Optima, OutOfTime, Sides
from pyomo_dro.errors import ModelError
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import FEASIBILITY, SOLVER_ZERO

_MOST_CERTIFICATES = 50  # of infeasibility, for one decision
_LEAST_LEFT = 1e-6  # of the bulk of a row
_MOST_VALUES = 4_000_000  # of rows or variables at outcomes, held at once by a check


class UnboundedRecourse(ModelError):
    """In some outcome the later decisions can lower the cost without end."""

    @classmethod
    def of(cls, name: str) -> Self:
        return cls(f"In some outcome, '{name}' and the variables beside it can lower the cost without end. Bound them.")


@dataclass(frozen=True, eq=False)
class LinearStage:
    """A second stage as plain arrays, in units that suit a solver. It can travel to another process.

    The later variables are `units` times the family's, and the cost is `cost_unit` times its value. Our rows are the
    model's over `row_units`. `now` has their terms that are decided now, and `linked` the rows in which those vary.
    The `stated` rows are the user's. The others define auxiliaries, and can always be met.
    `sizes` has the absolute values of `now`, with outcomes counted from `origin`. Far from 0, terms that cancel would
    otherwise make the tolerances wider than the set.
    """

    name: str
    family: Family
    now: SparseRows
    linked: np.ndarray
    stated: np.ndarray
    sizes: SparseRows
    origin: np.ndarray
    units: np.ndarray
    row_units: np.ndarray
    cost_unit: float
    first: int

    @staticmethod
    def of(stage: Recourse, cost: SparseRows) -> "LinearStage":
        """`cost` is one row in the later variables."""
        first, known, width = stage.first, stage.ambiguity, stage.program.width
        origin = stage.extended(far_origin(known)[None, :])[0]
        typical = stage.extended((np.abs(known.mean) + known.spread)[None, :])[0] - np.abs(origin)
        level = stage.rows.given(origin)
        centred = replace(stage.rows, intercepts=Affine.from_matrix(level.matrix(width), level.constant)).absolute()
        sizes, costs = centred.given(typical), cost.absolute().given(typical)
        units = _units(stage, centred, typical, costs)
        # A row is measured by its later terms. Its tolerance then means as much as that of the variables in it.
        terms = sparse.csr_array(sizes.matrix(width) * units)
        later_terms = largest_by_row(sparse.csr_array(terms[:, first:]))
        row_units = power_of_two(np.where(later_terms > 0, later_terms, largest_by_row(terms)))
        unit = cost_unit(costs.gradient(np.ones(1), width) * units)
        now, later = stage.split(stage.rows.scaled(1 / row_units))

        def slopes(rows: SparseRows) -> tuple[np.ndarray, sparse.csr_array]:
            """The places in the matrix that vary, as `row * width + column`, and their slopes."""
            own = rows.slopes
            keys, places = np.unique(rows.owners[own.rows] * width + own.columns, return_inverse=True)
            entries = own.values * units[own.columns], (places, rows.entries[own.rows])
            return keys, sparse.csr_array(entries, shape=(len(keys), rows.dimension))

        (keys, changes), (priced, rates) = slopes(later), slopes(cost)
        spread = sparse.eye_array(width, format="csc")[first:, priced]
        family = Family(
            matrix=sparse.csr_array(sparse.csr_array(later.intercepts.matrix(width) * units)[:, first:]),
            equal=stage.equal,
            lower=(stage.program.lower / units)[first:],
            upper=(stage.program.upper / units)[first:],
            costs=(cost.intercepts.gradient(np.ones(1), width) * units)[first:] / unit,
            cost_slopes=sparse.csr_array(spread @ rates / unit),
            places=(keys // width, keys % width - first),
            changes=changes,
        )
        linked = np.union1d(now.intercepts.rows, now.owners)
        rows = now, linked, stage.owners >= 0, stage.split(centred.scaled(1 / row_units))[0], origin
        return LinearStage(stage.name, family, *rows, units[first:], row_units, unit, first)

    def sides(self, x: np.ndarray) -> Sides:
        slopes, constant = self.now.at(x)
        return Sides(constant, slopes)

    @cached_property
    def elastic(self) -> Family:
        """The least total by which the rows must be broken. Its last variables are those amounts."""
        family, (height, width) = self.family, self.family.matrix.shape
        identity = sparse.eye_array(height, format="csc")
        slacks = -identity[:, np.flatnonzero(self.stated)], identity[:, np.flatnonzero(self.stated & family.equal)]
        matrix = sparse.csr_array(sparse.hstack([family.matrix, *slacks]))
        added = matrix.shape[1] - width
        return replace(
            family,
            matrix=matrix,
            lower=np.append(family.lower, np.zeros(added)),
            upper=np.append(family.upper, np.full(added, np.inf)),
            costs=np.append(np.zeros(width), np.ones(added)),
            cost_slopes=sparse.csr_array((matrix.shape[1], self.now.dimension)),
        )

    def gradients(
        self, weights: sparse.csr_array, points: np.ndarray, which: np.ndarray, duals: np.ndarray
    ) -> np.ndarray:
        """By the first stage, for each row of `weights` on the outcomes. `duals` is on the `linked` rows."""
        by_dual = sparse.csr_array(
            (weights.data, which[weights.indices], weights.indptr), (weights.shape[0], len(duals))
        )
        level, rows, entries, slopes = self._links
        found = (by_dual @ duals) @ level
        if len(rows):
            found += (weights @ (duals[:, rows][which] * points[:, entries])) @ slopes
        return found

    @cached_property
    def _links(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, sparse.csr_array]:
        now, pairs = self.now, np.unique(self.now.slopes.rows)
        level, slopes = now.intercepts.matrix(self.first)[self.linked], now.slopes.matrix(self.first)[pairs]
        return level, np.searchsorted(self.linked, now.owners[pairs]), now.entries[pairs], slopes


def _units(stage: Recourse, rows: SparseRows, typical: np.ndarray, costs: Affine) -> np.ndarray:
    """The smaller of what the data and what only their variation suggest, since a solver's tolerance is in these units.

    A bound may be idle, and the first stage may meet the bulk of a row, which leaves only the rest to the second.
    """
    width, whole = stage.program.width, rows.given(typical)
    varies = np.bincount(rows.owners, minlength=len(rows)) > 0
    varying = whole - stage.split(rows)[0].intercepts * ((1 - _LEAST_LEFT) * varies)
    free = np.full(width, np.inf)
    boxes, found = ((stage.program.lower, stage.program.upper), (-free, free)), []
    for own, box in zip((whole, varying), boxes, strict=True):
        program = Program()
        program.variables(width, "decisions", *box)
        program.nonnegative(Affine.from_matrix(own.matrix(width), own.constant))
        program.objective = costs
        found.append(StandardForm(program).units)
    return np.minimum(*found)


class Certificates(NamedTuple):
    """Some outcomes without a feasible recourse, by how much they miss, and the derivatives of that by the rows."""

    outcomes: np.ndarray
    shortfalls: np.ndarray
    duals: np.ndarray


@dataclass(frozen=True, eq=False)
class Responses:
    """The least cost of each outcome. Its derivatives by the `linked` rows are `duals[which[i]]`.

    Where an outcome is `infeasible`, those still give a valid cut, and its decisions break the rows as little as any.
    """

    costs: np.ndarray
    which: np.ndarray
    duals: np.ndarray
    infeasible: np.ndarray
    certificates: Certificates
    decisions: np.ndarray | None = None


class Inspection(NamedTuple):
    """What the decisions do when put into the rows: the cost of each outcome, and the largest value of each row.

    `flawed` holds the rows that some outcome breaks by more than a solver's tolerance.
    """

    costs: np.ndarray
    largest: np.ndarray
    flawed: np.ndarray
    infeasible: np.ndarray


class StageSolver:
    """An outcome counts as feasible if it misses its rows by at most `tolerance` times their terms."""

    def __init__(self, stage: LinearStage, tolerance: float = SOLVER_ZERO) -> None:
        self.stage, self.solver, self.tolerance = stage, FamilySolver(stage.family), tolerance

    @cached_property
    def _elastic(self) -> FamilySolver:
        return FamilySolver(self.stage.elastic)

    def respond(self, x: np.ndarray, points: np.ndarray, deadline: Deadline, decide: bool = False) -> Responses:
        """With `decide`, the decisions too."""
        stage, sides, size = self.stage, self.stage.sides(x), len(points)
        optima = Optima(size, len(stage.units) if decide else None)
        self.solver.solve(points, sides, optima, np.arange(size), deadline, give_up=True)
        infeasible, none = np.zeros(size, dtype=bool), np.zeros(0, dtype=np.int64)
        certificates = Certificates(none, np.zeros(0), np.zeros((0, len(stage.linked))))
        if len(rest := np.flatnonzero(optima.which < 0)):
            certificates = self._despite_shortfalls(x, points, rest, optima, infeasible, deadline)
        duals = np.array(optima.duals)[:, stage.linked] * stage.cost_unit
        decisions = None if optima.decisions is None else optima.decisions * stage.units + 0.0
        return Responses(optima.values * stage.cost_unit, optima.which, duals, infeasible, certificates, decisions)

    def _despite_shortfalls(
        self, x: np.ndarray, points: np.ndarray, rest: np.ndarray, optima: Optima, infeasible: np.ndarray, end: Deadline
    ) -> Certificates:
        """Solve the rest, of which some have no optimum. Those get rows that are loosened until they have one."""
        stage, sides, misses = self.stage, self.stage.sides(x), Optima(len(points))
        self._elastic.solve(points, sides, misses, rest, end)
        if (misses.which[rest] < 0).any():
            raise ModelError(f"'{stage.name}' or a variable beside it has a lower bound above its upper one.")
        rays, (slopes, level) = np.array(misses.duals), stage.sizes.at(np.abs(x))
        terms = 1 + np.abs(rays) @ (level + slopes @ np.abs(points[rest] - stage.origin).max(axis=0))
        infeasible[rest] = misses.values[rest] > self.tolerance * terms[misses.which[rest]]
        self.solver.solve(points, sides, optima, rest[~infeasible[rest]], end)

        short = np.flatnonzero(infeasible)
        short = short[np.argsort(-misses.values[short], kind="stable")]
        worst = short[np.sort(np.unique(misses.which[short], return_index=True)[1])[:_MOST_CERTIFICATES]]
        # With fixed recourse the multipliers of one outcome bound the costs of all, which is all that a cut needs.
        shares = stage.family.is_fixed and optima.decisions is None and len(worst) > 0
        for i in np.union1d(worst, np.flatnonzero((optima.which < 0) & ~(infeasible & shares))).tolist():
            self._loosened(points, sides, i, optima)
            if end.exhausted:
                raise OutOfTime
        if len(others := np.flatnonzero(optima.which < 0)):
            i, optima.which[others] = worst[0], optima.which[worst[0]]
            rates = optima.duals[optima.which[i]] @ sides.slopes
            optima.values[others] = optima.values[i] + (points[others] - points[i]) @ rates
        return Certificates(worst, misses.values[worst], rays[misses.which[worst]][:, stage.linked])

    def _loosened(self, points: np.ndarray, sides: Sides, i: int, optima: Optima) -> None:
        family, point = self.stage.family, points[i : i + 1]
        side, nearest = sides.at(point)[0], Optima(1, len(self.stage.elastic.costs))
        self._elastic.solve_one(point[0], side, 0, nearest)
        assert nearest.decisions is not None
        decisions = np.clip(nearest.decisions[:, : len(family.costs)], family.lower, family.upper)
        values = family.products(point, decisions)[0] + side
        slack = np.where(family.equal, values, np.maximum(values, 0))
        if not self.solver.solve_one(point[0], side - slack, i, optima):
            raise UnboundedRecourse.of(self.stage.name)
        if optima.decisions is None:
            optima.values[i] += optima.duals[-1] @ slack

    def inspect(self, x: np.ndarray, points: np.ndarray, deadline: Deadline) -> Inspection:
        """Solve, and put the decisions into the rows and the cost."""
        stage, family, sides = self.stage, self.stage.family, self.stage.sides(x)
        found = self.respond(x, points, deadline, decide=True)
        assert found.decisions is not None
        costs, largest = np.zeros(len(points)), np.full(len(family.equal), -np.inf)
        flawed, step = np.zeros(len(largest), dtype=bool), max(_MOST_VALUES // sum(family.matrix.shape), 1)
        sizes = Sides(*reversed(stage.sizes.at(np.abs(x))))
        for part in (slice(start, start + step) for start in range(0, len(points), step)):
            own, decisions = points[part], np.clip(found.decisions[part] / stage.units, family.lower, family.upper)
            costs[part] = decisions @ family.costs + ((decisions @ family.cost_slopes) * own).sum(axis=1)
            values = family.products(own, decisions) + sides.at(own)
            values[:, family.equal] = np.abs(values[:, family.equal])
            # A shortfall that is rounding beside the terms of several rows may have been put on any of them.
            allowed = FEASIBILITY * np.maximum(
                sizes.at(np.abs(own - stage.origin)).max(axis=1, initial=1), np.abs(decisions).max(1)
            )
            flawed |= (values > np.where(found.infeasible[part], SOLVER_ZERO, allowed)[:, None]).any(axis=0)
            largest = np.maximum(largest, values.max(axis=0))
        return Inspection(costs * stage.cost_unit, largest * stage.row_units, flawed, found.infeasible)
