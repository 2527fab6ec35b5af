"""The true status and optimum: every choice of the integers and of each component's case, and a convex solve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle import definitions, points
from benchmarks.reliability.oracle.conic import Undecided, solve
from benchmarks.reliability.oracle.epigraphs import epigraph
from benchmarks.reliability.spec import Spec
from benchmarks.reliability.tolerances import OPTIMALITY, PERTURBATION

_MOST_VALUES = 8  # an integer variable with more is not enumerated, and a model may have one such
_ARITHMETIC = 1e-12  # all the slack that a closed form needs; a CREM whose target is barely met magnifies any more


class KnifeEdge(Exception):
    """The status or the optimum changes when the limits move by `PERTURBATION`."""


@dataclass(frozen=True)
class Truth:
    """The least value, which is infinite for an infeasible or unbounded model, and a point that attains it."""

    value: float
    x: np.ndarray | None = None

    @property
    def status(self) -> str:
        return {math.inf: "infeasible", -math.inf: "unbounded"}.get(self.value, "optimal")


def truth_of(spec: Spec) -> Truth:
    """Raises `KnifeEdge` or `Undecided` where there is no answer to judge by."""
    listed = spec.integer & (spec.upper - spec.lower < _MOST_VALUES)
    listed[list(spec.fixed)] = True
    rounding = definitions.ROUNDING
    if listed.all() and all(map(definitions.is_closed_form, spec.components)):
        rounding = _ARITHMETIC
        loose, found, tight = _by_definition(spec, listed, rounding)
    else:
        try:
            loose, found, tight = _Convex(spec, listed).search()
        except Undecided:
            if not listed.all():
                raise
            loose, found, tight = _by_definition(spec, listed, rounding)  # slower, but no problem can be infeasible
    allowed = OPTIMALITY * max(1, abs(found.value))
    if not loose.status == found.status == tight.status or tight.value - loose.value > allowed:
        raise KnifeEdge
    if found.x is not None:
        fault = points.broken_row(spec, found.x) or points.broken_component(spec, found.x)
        if fault or abs((value := points.objective(spec, found.x, rounding)) - found.value) > allowed / 4:
            raise Undecided(f"at its own optimum {found.value:.8g}, {fault or f'the definitions give {value:.8g}'}")
    return found


def _choices(spec: Spec, listed: np.ndarray) -> Iterator[np.ndarray]:
    """The values of the listed variables that meet the rows in which no other variable stands."""
    ranges = [
        [spec.fixed[j]] if j in spec.fixed else np.arange(spec.lower[j], spec.upper[j] + 1)
        for j in np.flatnonzero(listed)
    ]
    own = [row for row in spec.rows if not row.coefficients[~listed].any()]
    for values in map(np.array, product(*ranges)):
        excesses = [max(row.lower - (v := row.coefficients[listed] @ values), v - row.upper) for row in own]
        if 1e-12 < max(excesses, default=0) <= PERTURBATION:
            raise KnifeEdge
        if max(excesses, default=0) <= PERTURBATION:
            yield values


def _by_definition(spec: Spec, listed: np.ndarray, rounding: float) -> list[Truth]:
    limited = [part for part in spec.components if part.role != "objective"]
    best = [Truth(math.inf)] * 3
    for x in _choices(spec, listed):
        excess = max((definitions.risk(part, x) - part.limit for part in limited), default=-math.inf)
        if excess <= PERTURBATION and not points.broken_row(spec, x):
            here = Truth(points.objective(spec, x, rounding), x)
            slacks = zip(best, (PERTURBATION, 0, -PERTURBATION), strict=True)
            best = [here if excess <= slack and here.value < old.value else old for old, slack in slacks]
    return best


class _Convex:
    """The model with its listed variables and its cases as parameters, so that it is compiled once."""

    def __init__(self, spec: Spec, listed: np.ndarray) -> None:
        self.spec, self.listed, self.x = spec, listed, (x := cp.Variable(spec.size))
        self.values, self.row_slack, self.risk_slack = cp.Parameter(spec.size), cp.Parameter(), cp.Parameter()
        self.weight, self.pinned = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
        self.wide = np.flatnonzero(spec.integer & ~listed)
        if len(self.wide) > 1:
            raise ValueError("Draw at most one integer variable with a wide range.")
        rows = self._ordinary_rows()
        total = spec.costs @ x + (0 if spec.squares is None else cp.sum_squares(spec.squares @ x))
        cases = []
        for component in spec.components:
            found = epigraph(component, x, level := cp.Variable())
            rows += found.rows
            cases.append(found.cases)
            if component.role == "objective":
                total += component.weight * level
            else:
                rows.append(level == component.limit + self.risk_slack)
        self.cases = [[pair for case in chosen for pair in case] for chosen in product(*cases)]
        self.problem = cp.Problem(cp.Minimize(self.weight * total), rows)

    def _ordinary_rows(self) -> list[cp.Constraint]:
        spec, x, free, rows = self.spec, self.x, ~self.listed, []
        sides = [(np.eye(spec.size)[j], spec.lower[j], spec.upper[j], 0) for j in np.flatnonzero(free)]
        sides += [(row.coefficients, row.lower, row.upper, 1) for row in spec.rows if row.coefficients[free].any()]
        sides += [(np.eye(spec.size)[link.amount], -math.inf, link.big_m, 0) for link in spec.links]
        rows += [a @ x == upper for a, lower, upper, _ in sides if lower == upper]
        # Each row is divided by a generous limit, which would otherwise set the scale of Clarabel's tolerances.
        table = np.array(
            [
                np.append(sign * a, [sign * end, moves]) / max(1, abs(end))
                for a, lower, upper, moves in sides
                for sign, end in ((-1, lower), (1, upper))
                if math.isfinite(end) and lower != upper
            ]
        )
        if len(table):
            rows.append(table[:, :-2] @ x <= table[:, -2] + table[:, -1] * self.row_slack)
        for link in spec.links:
            rows.append((1 - self.values[link.switch]) * x[link.amount] <= self.values[link.switch])
        if self.listed.any():
            rows.append(x[self.listed] == self.values[self.listed])
        return rows + [self.pinned * x[j] == self.values[j] for j in self.wide]

    def search(self) -> list[Truth]:
        """The best with loosened limits, and the same choice with the true limits and with tightened risks."""
        best, choice = Truth(math.inf), None
        for trial in product(_choices(self.spec, self.listed), self.cases):
            if (found := self._best(*trial, PERTURBATION)).value < best.value:
                best, choice = found, trial
            if best.status == "unbounded":
                break
        return [best] * 3 if choice is None else [best, self._best(*choice, 0), self._best(*choice, -PERTURBATION)]

    def _best(self, values: np.ndarray, case: list[tuple[cp.Parameter, np.ndarray]], slack: float) -> Truth:
        for parameter, value in case:
            parameter.value = value
        self.row_slack.value, self.risk_slack.value = max(slack, 0), slack
        found = self._solve(values)
        # A ray proves nothing without a feasible point.
        weight = float(found.status != "unbounded")
        found = found if weight else self._solve(values, weight)
        if len(self.wide) and found.x is not None:
            # The value is convex in the one wide integer, so one of the two neighbours is best.
            near = found.x[self.wide[0]]
            neighbours = [self._solve(values, weight, pin) for pin in {math.floor(near), math.ceil(near)}]
            found = min(neighbours, key=lambda truth: truth.value)
        return Truth(-math.inf) if not weight and found.x is not None else found

    def _solve(self, values: np.ndarray, weight: float = 1.0, pin: int | None = None) -> Truth:
        point = np.zeros(self.spec.size)
        point[self.listed], point[self.wide] = values, pin or 0
        self.values.value, self.weight.value, self.pinned.value = point, weight, float(pin is not None)
        if not math.isfinite(value := solve(self.problem)):
            return Truth(value)
        known = self.listed | (self.spec.integer & (pin is not None))
        return Truth(value + self.spec.constant, np.where(known, point, self.x.value))
