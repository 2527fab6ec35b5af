"""The verdict on one answer: its status, decisions, rules and value, what `evaluate()` says, and its prices."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.judge import Answer, Verdict
from benchmarks.reliability.robust import geometry
from benchmarks.reliability.robust.oracle import Expected, knots_of
from benchmarks.reliability.robust.program import Program, mapped
from benchmarks.reliability.robust.spec import Part, Relation, Spec
from benchmarks.reliability.tolerances import FEASIBILITY, INTEGRALITY, OPTIMALITY, PRICE, ROW_TOLERANCE


@dataclass(frozen=True)
class Worst:
    """What `evaluate()` says of a part: the largest violation or cost, and its point. Unless `exact`, it is a bound."""

    value: float
    point: np.ndarray | None
    exact: bool = True


@dataclass(frozen=True)
class Details:
    """What a solved model tells, in units of 1. `policy` gives a column for each rule, from a table of points."""

    policy: Callable[[np.ndarray], np.ndarray] = lambda points: np.zeros((len(points), 0))
    evaluations: Mapping[int, Worst] = field(default_factory=dict)
    prices: Mapping[tuple[int, int], float | None] = field(default_factory=dict)


class Decisions:
    """The values of the relations for given variables and rules."""

    def __init__(self, spec: Spec, x: np.ndarray, policy: Callable[[np.ndarray], np.ndarray]) -> None:
        self.spec, self.x, self.policy, self.knots = spec, x, policy, knots_of(spec)

    def _pieces(self, group: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A row for each piece. Along a ray, which only affine rules are asked for, it has the rate of change."""
        size, decisions = self.spec.size, self.policy(np.vstack([points[:, :-1], 0 * points[0, :-1]]))
        decisions = decisions[:-1] - (1 - points[:, -1:]) * decisions[-1]
        return (group[:, :, :size] @ self.x + group[:, :, -1]) @ points.T + group[:, -1, size:-1] @ decisions.T

    def excess(self, side: Relation, points: np.ndarray) -> np.ndarray:
        return sum(self._pieces(group, points).max(axis=0) for group in side.groups) - side.upper * points[:, -1]

    def size(self, part: Part) -> float:
        """The scale against which an excess is measured."""
        points = geometry.some_points(part.over or self.spec.support)
        groups = np.concatenate([group for relation in part.relations for group in relation.groups])
        return max(1.0, np.abs(self.x).max(), np.abs(self._pieces(groups, points)).max())

    def worst(self, part: Part) -> float:
        """The largest excess. For rules whose knots are unknown it is the largest at some points."""
        return max((self._worst(part, side) for own in part.relations for side in own.sides()), default=-math.inf)

    def _worst(self, part: Part, side: Relation) -> float:
        support = part.over or self.spec.support
        if part.measure == "mean":
            return self._mean(side)
        if self.knots is None:
            return float(self.excess(side, geometry.some_points(support)).max())
        if geometry.ellipsoid_of(support) is not None:
            lines = self._pieces(side.pieces, np.eye(self.spec.dimension + 1))
            return geometry.largest_on_ellipsoid(support, lines) - side.upper
        points = geometry.generators(support, self.knots)
        values, is_ray = self.excess(side, points), points[:, -1] == 0
        return math.inf if (values[is_ray] > FEASIBILITY * self.size(part)).any() else float(values[~is_ray].max())

    def _mean(self, side: Relation) -> float:
        """By the definition: the best way to move each sample's probability, within the radius."""
        program, support = Program(), self.spec.support
        total, spent = 0 * program.one, -getattr(support, "radius", 0.0) * program.one
        for weight, points, distances in geometry.moves(support):
            masses = program.nonnegative(len(points))
            program.equalities.append(mapped(points[:, -1], masses) - weight * program.one)
            total, spent = total + mapped(self.excess(side, points), masses), spent + mapped(distances, masses)
        program.inequalities.append(spent)
        return -program.least(-total, np.zeros(0), np.zeros(0))


def judge(spec: Spec, expected: Expected, answer: Answer, details: Callable[[], Details] = Details) -> Verdict:
    """`details` is asked only where the answer has a point."""
    try:
        return _judge(spec, expected, answer, details)
    except Undecided as reason:
        return Verdict("undecided", str(reason))


def _judge(spec: Spec, expected: Expected, answer: Answer, details: Callable[[], Details]) -> Verdict:
    status, least, most = answer.status, expected.least, expected.truth.value
    factor = (-1 if spec.maximize else 1) / spec.objective_unit
    known = f"the optimum is {most:.8g}" if least == most else f"the optimum is from {least:.8g} to {most:.8g}"
    possible = {"infeasible": most == math.inf, "unbounded": least == -math.inf}
    if status in possible:
        return Verdict("solved") if possible[status] else Verdict("wrong", f"called {status}, but {known}")
    if status == "infeasibleOrUnbounded" and not any(possible.values()):
        return Verdict("wrong", f"called infeasible or unbounded, but {known}")
    tolerance = OPTIMALITY * max([1, *(abs(end) for end in (least, most) if math.isfinite(end))])
    if answer.bound is not None and not answer.bound * factor <= most + tolerance:
        return Verdict("wrong", f"{status} with the bound {answer.bound * factor:.8g}, but {known}")
    if status != "optimal":
        return Verdict("failed", f"{status}: {answer.message}")
    if answer.x is None or answer.value is None or not np.isfinite(answer.x).all():
        return Verdict("wrong", "optimal, but a variable or the objective has no finite value")
    if (distance := np.abs(answer.x - answer.x.round())[spec.integer].max(initial=0)) > INTEGRALITY:
        return Verdict("wrong", f"optimal, but an integer is off by {distance:.2g}")
    units = np.broadcast_to(spec.units, spec.size + len(spec.rules))
    x, claimed = answer.x / units[: spec.size], answer.value * factor
    if (beyond := (np.maximum(spec.lower - x, x - spec.upper) / np.maximum(1, np.abs(x))).max()) > FEASIBILITY:
        return Verdict("wrong", f"optimal, but a variable is out of its bounds by {beyond:.2g}")
    told = details()
    decisions, actual = Decisions(spec, x, told.policy), float(spec.costs @ x)
    faults = [_foresight(spec, told.policy), _price_fault(expected, told)]
    for i, part in enumerate(spec.all_parts()):
        worst = decisions.worst(part)
        if part.form == "objective":
            actual += worst
        elif not worst <= FEASIBILITY * decisions.size(part):
            # A rule's bound is the model's own row, which a solver may pass by its tolerance as it does a variable's.
            is_own = part.form == "bounds" and worst * units[spec.size + i - len(spec.parts)] <= ROW_TOLERANCE
            return Verdict("wrong", f"optimal, but part {i} is broken by {worst:.2g}", understated=not is_own)
        if i in told.evaluations and (fault := _evaluation_fault(decisions, part, worst, told.evaluations[i])):
            faults.append(f"evaluate() of part {i} {fault}")
    values = f"optimal at {claimed:.8g}, where the point's value is {actual:.8g} and {known}"
    if not actual <= claimed + max(tolerance, OPTIMALITY * abs(claimed)):
        return Verdict("wrong", f"understated: {values}", understated=True)
    if not least - tolerance <= claimed <= most + tolerance:
        return Verdict("wrong", f"{'suboptimal' if claimed > most else 'beyond the optimum'}: {values}")
    return next((Verdict("wrong", fault) for fault in faults if fault), Verdict("solved"))


def _foresight(spec: Spec, policy: Callable[[np.ndarray], np.ndarray]) -> str | None:
    points = geometry.some_points(spec.support)[:, :-1]
    for k, rule in enumerate(spec.rules):
        other = points[::-1].copy()
        other[:, list(rule.seen)] = points[:, list(rule.seen)]
        if not np.allclose(policy(points)[:, k], policy(other)[:, k], rtol=FEASIBILITY, atol=FEASIBILITY):
            return f"rule {k} depends on an entry that it does not see"
    return None


def _evaluation_fault(decisions: Decisions, part: Part, worst: float, told: Worst) -> str | None:
    slack, is_known = FEASIBILITY * decisions.size(part), decisions.knots is not None
    if not told.value >= worst - slack or (told.exact and is_known and told.value > worst + slack):
        return f"gives {told.value:.8g}, but the worst case is {worst:.8g}"
    if told.point is None or part.measure == "mean":
        return None
    if (distance := geometry.distance(part.over or decisions.spec.support, told.point)) > FEASIBILITY:
        return f"gives a point that is {distance:.2g} outside the set"
    point = geometry.as_points(told.point[None])
    there = max(decisions.excess(side, point)[0] for relation in part.relations for side in relation.sides())
    if told.exact and decisions.spec.policy != "lifted" and abs(there - told.value) > slack:
        return f"gives {told.value:.8g} and a point where the value is {there:.8g}"
    return None


def _price_fault(expected: Expected, told: Details) -> str | None:
    for key, price in told.prices.items():
        low, high = expected.prices[key]
        if price is None or not low - PRICE * max(1, abs(price)) <= price <= high + PRICE * max(1, abs(price)):
            return f"the price of part {key[0]}, relation {key[1]} is {price}, and not from {low:.6g} to {high:.6g}"
    return None
