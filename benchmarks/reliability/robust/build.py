"""A spec as a Pyomo model in its awkward units, and what the solved model tells, through the public API only."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.reliability.robust import spec as plain
from benchmarks.reliability.robust.judge import Details, Worst
from benchmarks.reliability.robust.oracle import Expected
from benchmarks.reliability.robust.spelling import spelled
from benchmarks.reliability.spec import Scenarios, Wasserstein

_MEASURES = {
    "WorstCase": dro.WorstCase(),
    "mean": dro.Expectation(),
    "Expectation": dro.Expectation(),
    "CVaR": dro.CVaR(0.1),
    "VaR": dro.VaR(0.2),
    "EVaR": dro.EVaR(0.3),
    "RDU": dro.RDU(dro.distortions.DualPower(2)),
}


def build(spec: plain.Spec, route: int = 1) -> Any:
    """The model, with that route's methods. Its variables are `m.x`, its rules `m.y`, and its parts `m.part`."""
    m, units = pyo.ConcreteModel(), _units(spec)
    m.x = pyo.Var(
        range(spec.size),
        domain=lambda m, j: pyo.Integers if spec.integer[j] else pyo.Reals,
        bounds=lambda m, j: _finite(spec.lower[j] * units[j], spec.upper[j] * units[j]),
    )
    m.z = dro.RandomParam(range(spec.dimension), ambiguity=_set(spec, spec.support))
    m.y = dro.AdaptiveVar(
        range(len(spec.rules)),
        depends_on=lambda m, k: [m.z[j] for j in spec.rules[k].seen],
        bounds=lambda m, k: _finite(*(units[spec.size + k] * np.array([spec.rules[k].lower, spec.rules[k].upper]))),
        policy=spec.policy,
        pieces=spec.pieces,
        method=_method(spec.rule_method, route),
    )
    m.rows, m.part = pyo.ConstraintList(), pyo.Block(range(len(spec.parts)))
    risks = [_add(m, m.part[i], spec, part, _method(part.method, route)) for i, part in enumerate(spec.parts)]
    total = _dot(spec.objective_unit * spec.costs / units[: spec.size], list(m.x.values())) + sum(risks)
    m.obj = pyo.Objective(expr=-total, sense=pyo.maximize) if spec.maximize else pyo.Objective(expr=total)
    return m


def _units(spec: plain.Spec) -> np.ndarray:
    return np.broadcast_to(spec.units, spec.size + len(spec.rules))


def _method(method: str, route: int) -> str:
    return "auto" if (method, route) == ("cutting_plane", 2) else method


def _finite(*numbers: float) -> tuple[float | None, ...]:
    return tuple(float(number) if math.isfinite(number) else None for number in numbers)


def _dot(coefficients: np.ndarray, terms: list[Any]) -> Any:
    return sum(c * term for c, term in zip(coefficients.tolist(), terms, strict=True) if c)


def _add(m: Any, block: Any, spec: plain.Spec, part: plain.Part, method: str) -> Any:
    """Declare the part on its block. Returns its term in the objective."""
    data, terms = np.broadcast_to(spec.data_units, spec.dimension).tolist(), [*m.x.values(), *m.y.values(), 1]
    entries = [*(z / unit - spec.shift for z, unit in zip(m.z.values(), data, strict=True)), 1]

    def expression(piece: np.ndarray) -> Any:
        rows = zip(piece * part.unit / np.append(_units(spec), 1), entries, strict=True)
        return sum(entry * _dot(row, terms) for row, entry in rows if row.any())

    def largest(group: np.ndarray) -> Any:
        if len(group) == 2 and (group[0] == -group[1]).all():
            return abs(expression(group[0]))
        return dro.maximum(*map(expression, group)) if len(group) > 1 else expression(group[0])

    def stated(relation: plain.Relation) -> Any:
        body = sum(map(largest, relation.groups))
        lower, upper = _finite(relation.lower * part.unit, relation.upper * part.unit)
        if lower is None or upper is None:
            return body <= upper if lower is None else body >= lower
        return body == upper if lower == upper else (lower, body, upper)

    if part.form in ("limit", "objective"):
        (relation,) = part.relations
        block.risk = dro.Risk(cost=sum(map(largest, relation.groups)), measure=_MEASURES[part.measure], method=method)
        if part.form == "objective":
            return spec.objective_unit / part.unit * block.risk
        block.holds = pyo.Constraint(expr=block.risk <= relation.upper * part.unit)
        return 0
    rows, over = list(map(stated, part.relations)), part.over and _set(spec, part.over)
    whole = rows if len(rows) > 1 else rows[0]
    if part.form == "chance":
        block.holds = dro.DistributionallyRobustChanceConstraint(expr=whole, alpha=0.1, method=method)
    elif part.form == "indexed":
        block.holds = dro.RobustConstraint(range(len(rows)), rule=lambda b, r: rows[r], over=over, method=method)
    else:
        block.holds = dro.RobustConstraint(expr=whole, over=over, method=method)
    return 0


def _set(spec: plain.Spec, known: plain.Support) -> Any:
    units = np.broadcast_to(spec.data_units, spec.dimension)

    def moved(points: np.ndarray) -> np.ndarray:
        return (points + spec.shift) * units

    if spec.spelling and not isinstance(known, Scenarios | Wasserstein):
        return spelled(spec, known)
    match known:
        case plain.Box():
            return dro.Box(moved(known.lower), moved(known.upper))
        case plain.Budget():
            return dro.Budget(moved(known.center), known.deviation * units, known.budget)
        case plain.Polytope():
            return dro.Polytope(known.matrix / units, known.bound + spec.shift * known.matrix.sum(axis=1))
        case plain.Ellipsoid():
            return dro.Ellipsoid(moved(known.center), known.root @ known.root.T * np.outer(units, units) / 4, radius=2)
        case plain.Intersection():
            return _set(spec, known.parts[0]) & _set(spec, known.parts[1])
        case Scenarios():
            return dro.Scenarios(moved(known.samples), known.probabilities)
        case Wasserstein():
            return dro.WassersteinBall(moved(known.samples), known.radius * units[0], 1, *map(moved, known.box))


def details(spec: plain.Spec, expected: Expected, m: Any) -> Details:
    units, evaluations, prices = _units(spec)[spec.size :], {}, {}
    groups = [group for part in spec.parts for relation in part.relations for group in relation.groups]
    used = [k for k in m.y if any(group[:, -1, spec.size + k].any() for group in groups)]

    def policy(points: np.ndarray) -> np.ndarray:
        """A rule that nothing uses has no value, so any number within its bounds stands for it."""
        found = np.tile([np.clip(0.0, rule.lower, rule.upper) for rule in spec.rules], (len(points), 1))
        for k in used:
            found[:, k] = m.y[k].at((points + spec.shift) * spec.data_units) / units[k]
        return found

    def worst(members: Any, unit: float, limit: float = 0.0) -> Worst:
        found = [member.evaluate() for member in members]
        largest = max(found, key=lambda own: own.value)
        point = None if largest.point is None else largest.point / spec.data_units - spec.shift
        return Worst(largest.value / unit - limit, point, largest.exact)

    for i, part in enumerate(spec.parts):
        if part.form in ("limit", "objective"):
            evaluations[i] = worst([m.part[i].risk], part.unit, part.relations[0].upper)
        elif part.form != "chance":
            evaluations[i] = worst(m.part[i].holds.values(), part.unit)
    for k, rule in enumerate(spec.rules):
        if k in used and min(-rule.lower, rule.upper) < math.inf:
            evaluations[len(spec.parts) + k] = worst([m.y[k]], units[k])
    for i, r in expected.prices if hasattr(m, "dual") else ():
        price = m.dual.get(list(m.part[i].holds.values())[r])
        prices[i, r] = price and price * spec.parts[i].unit / spec.objective_unit * (-1 if spec.maximize else 1)
    return Details(policy, evaluations, prices)
