"""A spec as a Pyomo model in its awkward units, through the public API only."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_dro as dro
from benchmarks.reliability import spec as plain
from benchmarks.reliability.drawing.units import is_plain_risk
from benchmarks.reliability.oracle.formulas import INVERSE_S


def build(spec: plain.Spec, route: int = 1) -> Any:
    """The model, with that route's methods. Its variables are `m.x`."""
    m, units = pyo.ConcreteModel(), np.broadcast_to(spec.units, spec.size)
    m.x = pyo.Var(range(spec.size))
    for j, variable in m.x.items():
        if spec.integer[j] and (spec.lower[j], spec.upper[j]) == (0, 1):
            variable.domain = pyo.Binary
        else:
            variable.domain = pyo.Integers if spec.integer[j] or spec.whole_units else pyo.Reals
            variable.bounds = _finite(spec.lower[j] * units[j]), _finite(spec.upper[j] * units[j])
        if j in spec.fixed:
            variable.fix(float(spec.fixed[j] * units[j]))
    x = list(m.x.values())
    m.rows = pyo.ConstraintList()
    for row in spec.rows:
        body = _dot(row.coefficients * row.unit / units, x)
        lower, upper = _finite(row.lower * row.unit), _finite(row.upper * row.unit)
        m.rows.add(body == upper if lower == upper else (lower, body, upper))
    for link in spec.links:
        m.rows.add(x[link.amount] <= float(link.big_m * units[link.amount]) * x[link.switch])
    factor = (-1 if spec.maximize else 1) * spec.objective_unit
    total = _dot(spec.costs * factor / units, x) + spec.constant * factor
    for square in () if spec.squares is None else spec.squares:
        total += factor * _dot(square / units, x) ** 2
    for i, component in enumerate(spec.components):
        m.add_component(f"part{i}", block := pyo.Block())
        total += factor * _add(block, component, x, units, route, is_plain_risk(spec))
    if not is_plain_risk(spec):
        m.obj = pyo.Objective(expr=total, sense=pyo.maximize if spec.maximize else pyo.minimize)
    return m


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _dot(coefficients: np.ndarray, terms: list[Any]) -> Any:
    return sum(c * term for c, term in zip(coefficients.tolist(), terms, strict=True) if c)


def _add(block: Any, part: plain.Component, x: list[Any], units: np.ndarray, route: int, alone: bool) -> Any:
    """Declare the component on its block. Returns its term in the objective, in units of 1."""
    data, method = np.broadcast_to(part.data_units, part.pieces.shape[1] - 1), part.methods[route - 1]
    block.z = dro.RandomParam(range(len(data)), ambiguity=_ambiguity(part.ambiguity, data, part.value_unit))
    sign = -1 if part.as_payoff else 1
    scale = sign * part.cost_unit / np.outer(np.append(data, 1), np.append(units, 1))

    def expression(piece: np.ndarray) -> Any:
        rows = zip(piece * scale, [*block.z.values(), 1], strict=True)
        return sum(entry * _dot(row, [*x, 1]) for row, entry in rows if row.any())

    groups, limit = [list(map(expression, group)) for group in part.groups], part.limit * part.value_unit
    if part.role == "chance":
        rows = [row >= -limit if part.as_payoff else row <= limit for row in groups[0]]
        if part.ranged:
            half = float(part.groups[0][:, -1, -1].mean() * part.cost_unit)
            rows = [pyo.inequality(half - limit, groups[0][0] - sign * half, limit - half)]
        block.chance = dro.DistributionallyRobustChanceConstraint(
            expr=rows if len(rows) > 1 else rows[0], alpha=part.measure.alpha, method=method
        )
        return 0
    extreme = dro.minimum if part.as_payoff else dro.maximum
    outcome = sum(extreme(*group) if len(group) > 1 else group[0] for group in groups)
    outcome, measure = outcome**2 if part.squared else outcome, _measure(part.measure, part.cost_unit)
    arguments = {"payoff" if part.as_payoff else "cost": outcome, "measure": measure, "method": method}
    if route == 2 and part.measure.shape in INVERSE_S:
        arguments["method"] = "bilinear"
    if part.role == "objective" and alone:
        block.obj = dro.RiskObjective(**arguments)
        return 0
    block.risk = dro.Risk(**arguments)
    if part.role == "objective":
        return part.weight / part.value_unit * block.risk
    block.limit = pyo.Constraint(expr=block.risk <= limit)
    return 0


def _ambiguity(known: plain.Ambiguity, units: np.ndarray, value_unit: float) -> Any:
    squares = np.outer(units, units)
    match known:
        case plain.Scenarios():
            centre = dro.Scenarios(known.samples * units, known.probabilities)
        case plain.Gaussian():
            centre = dro.Gaussian(known.mean * units, known.root @ known.root.T * squares)
        case plain.Moments():
            return dro.MomentSet(known.mean * units, known.root @ known.root.T * squares, known.gamma1, known.gamma2)
        case plain.Polytope():
            return dro.MomentPolytope(known.means * units, known.covs * squares)
        case plain.Marginals():
            means = known.mean_lower * units, known.mean_upper * units
            return dro.MarginalMomentSet(*means, known.second_moment * units**2)
        case plain.Wasserstein():
            box = [end * units for end in known.box or ()]
            return dro.WassersteinBall(
                known.samples * units, known.radius * units[0], known.norm, *box, order=known.order
            )
        case plain.Lifted():
            mean, box = known.mean * units, (known.lower * units, known.upper * units)
            if known.deviation is None:
                return dro.LiftedSet.from_range(mean, *box)
            return dro.LiftedSet.from_deviation(mean, known.deviation * units, *box)
        case plain.Independent():
            entries = zip(known.kinds, known.mean * units, known.below * units, known.above * units, strict=True)
            return dro.Independent([_entry(*entry) for entry in entries])
        case plain.Kernel():
            return dro.KernelDensity(known.samples * units, known.bandwidth * units)
        case plain.Laws():
            return dro.Independent([_law(law, unit) for law, unit in zip(known.entries, units.tolist(), strict=True)])
        case plain.Bounds():
            return dro.ProbabilityBounds(known.samples * units, known.lower, known.upper)
        case plain.Mixture():
            return _mixture([_ambiguity(part, units, value_unit) for part in known.parts], known.weights)
    if (divergence := known.divergence) is None:
        return centre
    phi = getattr(dro.divergences, divergence.name)()
    if divergence.penalty:
        return dro.DivergencePenalty(centre, phi, divergence.size * value_unit)
    return dro.DivergenceBall(centre, phi, divergence.size)


def _entry(kind: str, mean: float, below: float, above: float) -> Any:
    if kind == "normal":
        return dro.Normal(mean, above)
    ends = mean - below, mean + above
    return dro.Uniform(*ends) if kind == "uniform" else dro.Bounded(mean, *ends)


def _law(law: plain.Law, unit: float) -> Any:
    loc, scale = law.loc * unit, law.scale * unit
    if law.native:
        return dro.Normal(loc, scale) if law.name == "norm" else dro.Uniform(loc, loc + scale)
    return getattr(stats, law.name)(*law.shapes, loc=loc, **({} if scale == 1 else {"scale": scale}))


def _mixture(parts: list[Any], weights: plain.Scenarios | plain.Bounds) -> Any:
    if isinstance(weights, plain.Bounds):
        return dro.Mixture(parts, lower=weights.lower, upper=weights.upper)
    if (ball := weights.divergence) is None:
        return dro.Mixture(parts, weights.probabilities)
    return dro.Mixture(parts, weights.probabilities, divergence=getattr(dro.divergences, ball.name)(), radius=ball.size)


def _measure(measure: plain.Measure, unit: float) -> Any:
    if measure.kind == "Sum":
        return sum(weight * _measure(term, unit) for weight, term in measure.terms)
    if measure.kind == "Expectation":
        return dro.Expectation()
    if measure.kind == "PEM":
        return dro.PEM(getattr(dro.envelopes, measure.shape)())
    if measure.kind == "CREM" and measure.shape:
        return dro.CREM(envelope=getattr(dro.envelopes, measure.shape)())
    if measure.kind == "CREM":
        return dro.CREM() if measure.utility == "capped" else dro.CREM(_utility(measure.utility, 1.0))
    if measure.kind != "RDU":
        return {"CVaR": dro.CVaR, "EVaR": dro.EVaR}.get(measure.kind, dro.VaR)(measure.alpha)
    if measure.shape == "Kinked":
        distortion = dro.distortions.PiecewiseLinear([(0, 0), (measure.alpha, measure.parameter), (1, 1)])
    else:
        distortion = getattr(dro.distortions, measure.shape)(measure.parameter)
    return dro.RDU(distortion, _utility(measure.utility, unit))


def _utility(name: str, unit: float) -> Any:
    if name == "linear":
        return dro.utilities.Linear()
    if name == "exponential":
        return dro.utilities.Exponential(plain.EXPONENTIAL_SCALE * unit)
    slopes, intercepts = plain.LINES[name]
    return dro.utilities.PiecewiseLinear(slopes, np.array(intercepts) * unit)
