"""Seeded models of many kinds, sizes and shapes, each of which several methods can solve."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities


class Drawn(NamedTuple):
    """`build(method)` states the model. It has a second stage if `staged`."""

    name: str
    build: Callable[[str], pyo.ConcreteModel]
    staged: bool = False


class _Dice:
    """Random choices, which it notes for the model's name."""

    def __init__(self, seed: int) -> None:
        self.generator, self.notes = np.random.default_rng(seed), list[str]()

    def size(self, what: str, least: int, most: int) -> int:
        count = round(float(np.exp(self.generator.uniform(np.log(least), np.log(most)))))
        self.notes.append(f"{count:,} {what}")
        return count

    def pick(self, choices: Mapping[str, Any]) -> Any:
        self.notes.append(name := list(choices)[self.generator.integers(len(choices))])
        return choices[name]

    def returns(self, count: int, assets: int) -> np.ndarray:
        market = np.outer(self.generator.standard_t(5, count), self.generator.uniform(0.003, 0.009, assets))
        return self.generator.uniform(0, 1e-3, assets) + market + 0.01 * self.generator.standard_t(5, (count, assets))

    def demands(self, count: int, products: int) -> np.ndarray:
        return self.generator.gamma(9, 10, (count, products)) * self.generator.gamma(30, 1 / 30, (count, 1))


def _ball(divergence: Any) -> Callable[[np.ndarray], Any]:
    return lambda data: dro.DivergenceBall(dro.Scenarios(data), divergence, 0.05)


_SCENARIOS = {
    "scenarios": dro.Scenarios,
    "KL ball": _ball(divergences.KL()),
    "chi-squared ball": _ball(divergences.ModifiedChiSquared()),
    "variation ball": _ball(divergences.Variation()),
}
_TRANSPORT = {
    f"{norm}-norm Wasserstein ball": lambda data, norm=norm: dro.WassersteinBall(data, 0.05 * data.std(), norm)
    for norm in (1, 2)
}
_MOMENTS = {"moments": dro.MomentSet.from_samples}
_POLYLINES = {
    "CVaR": dro.CVaR(0.1),
    "mean and CVaR": dro.RDU(distortions.PiecewiseLinear([(0, 0), (0.1, 0.55), (1, 1)])),
}
_MEASURES = _POLYLINES | {"EVaR": dro.EVaR(0.1), "dual power": dro.RDU(distortions.DualPower(2))}


def _weights(known: Any, least: float, most: float | None = None) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(known.dimension), bounds=(least, most))
    m.z = dro.RandomParam(m.x.index_set(), ambiguity=known)
    m.invested = pyo.Constraint(expr=sum(m.x.values()) == 1)
    return m


def _portfolio(dice: _Dice, sets: Mapping[str, Any], measures: Mapping[str, Any], assets: int = 150) -> Drawn:
    data = dice.returns(dice.size("samples", 50, 6000), count := dice.size("assets", 3, assets))
    known, measure = dice.pick(sets)(data), dice.pick(measures)
    least, limited = dice.pick({"long": (0, False), "long-short": (-3 / count, False), "as a limit": (0, True)})

    def build(method: str) -> pyo.ConcreteModel:
        m = _weights(known, least, 3 / count if least else None)
        m.risk = dro.Risk(payoff=m.z @ m.x, measure=measure, method=method)
        m.obj = pyo.Objective(expr=-sum(known.mean[j] * m.x[j] for j in m.x) if limited else m.risk)
        if limited:
            m.x.set_values(dict.fromkeys(m.x, 1 / count))
            m.limit = pyo.Constraint(expr=m.risk <= 1.1 * pyo.value(m.risk))
        return m

    return Drawn("portfolio", build)


def _newsvendors(dice: _Dice) -> Drawn:
    data = dice.demands(dice.size("samples", 50, 3000), count := dice.size("products", 1, 30))
    known, measure, prices = dice.pick(_SCENARIOS)(data), dice.pick(_MEASURES), dice.generator.uniform(1.3, 3, count)

    def build(method: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(range(count), bounds=(0, 300)), dro.RandomParam(range(count), ambiguity=known)
        m.room = pyo.Constraint(expr=sum(m.x.values()) <= 75 * count)
        cost = sum(m.x[j] + prices[j] * dro.maximum(-m.x[j], -m.z[j]) for j in m.x)
        m.obj = dro.RiskObjective(cost=cost, measure=measure, method=method)
        return m

    return Drawn("newsvendors", build)


def _selection(dice: _Dice) -> Drawn:
    data = dice.returns(dice.size("samples", 50, 2000), count := dice.size("projects", 6, 25))
    known, measure = dice.pick(_SCENARIOS)(data), dice.pick(_POLYLINES | {"EVaR": dro.EVaR(0.1)})

    def build(method: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(range(count), domain=pyo.Binary), dro.RandomParam(range(count), ambiguity=known)
        m.chosen = pyo.Constraint(expr=sum(m.x.values()) == count // 3)
        m.obj = dro.RiskObjective(payoff=m.z @ m.x, measure=measure, method=method)
        return m

    return Drawn("selection", build)


def _target(dice: _Dice) -> Drawn:
    data = dice.returns(dice.size("samples", 50, 3000), dice.size("assets", 3, 40))
    known = dice.pick({"scenarios": dro.Scenarios, "KL ball": _SCENARIOS["KL ball"]} | _MOMENTS)(data)
    measure = dice.pick({"CREM": dro.CREM(), "exponential CREM": dro.CREM(utilities.Exponential(1))})
    measure = dro.CREM() if isinstance(known, dro.MomentSet) else measure

    def build(method: str) -> pyo.ConcreteModel:
        m = _weights(known, 0)
        m.obj = dro.RiskObjective(payoff=m.z @ m.x + 0.006, measure=measure, method=method)
        return m

    return Drawn("target", build)


def _robust_rows(dice: _Dice) -> Drawn:
    rows, count = dice.size("rows", 2, 60), dice.size("entries", 4, 120)
    base, profits = dice.generator.uniform(1, 3, (rows, count)), dice.generator.uniform(1, 2, count)
    zeros, ones, faces = np.zeros(count), np.ones(count), dice.generator.uniform(0, 1, (4, count))
    budget, ball = dro.Budget(zeros, ones, count**0.5), dro.Ellipsoid(zeros, 0.7 * np.eye(count) + 0.3, 1.5)
    polytope = dro.Polytope(np.vstack([np.diag(ones), -np.diag(ones), faces]), [*ones, *ones, *[count**0.5] * 4])
    known = dice.pick({"budget": budget, "ellipsoid": ball, "polytope": polytope})

    def build(method: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(range(count), bounds=(0, 3)), dro.RandomParam(range(count), ambiguity=known)
        used = {k: sum(base[k, j] * (1 + 0.2 * m.z[j]) * m.x[j] for j in m.x) <= 2 * count for k in range(rows)}
        m.fits = dro.RobustConstraint(range(rows), rule=lambda m, k: used[k], method=method)
        m.obj = pyo.Objective(expr=-sum(profits[j] * m.x[j] for j in m.x))
        return m

    return Drawn("robust rows", build)


def _service_levels(dice: _Dice) -> Drawn:
    data = dice.demands(dice.size("samples", 30, 300), count := dice.size("periods", 2, 12))
    known = dice.pick(_SCENARIOS | _TRANSPORT | _MOMENTS)(data)

    def build(method: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(range(count), bounds=(0, 900)), dro.RandomParam(range(count), ambiguity=known)
        m.served = dro.DistributionallyRobustChanceConstraint(
            range(count), rule=lambda m, t: sum(m.x[s] - m.z[s] for s in range(t + 1)) >= 0, alpha=0.2, method=method
        )
        m.obj = pyo.Objective(expr=sum((count - t) * m.x[t] for t in m.x))
        return m

    return Drawn("service levels", build)


def _shortfalls(dice: _Dice) -> Drawn:
    data = dice.returns(dice.size("samples", 40, 300), count := dice.size("assets", 4, 15))
    known = dice.pick({k: _SCENARIOS[k] for k in ("scenarios", "chi-squared ball")})(data)

    def build(method: str) -> pyo.ConcreteModel:
        m, floor = _weights(known, 0, 1), np.quantile(data.mean(axis=1), 0.02)
        m.safe = dro.DistributionallyRobustChanceConstraint(expr=m.z @ m.x >= floor, alpha=0.1, method=method)
        m.obj = pyo.Objective(expr=-sum(known.mean[j] * m.x[j] for j in range(count)))
        return m

    return Drawn("chance-constrained portfolio", build)


def _transport(dice: _Dice) -> Drawn:
    data = dice.demands(dice.size("samples", 30, 300), markets := dice.size("markets", 3, 15))
    known = dice.pick({"scenarios": dro.Scenarios, "Wasserstein ball": lambda own: dro.WassersteinBall(own[:100], 1)})
    freight = dice.generator.uniform(1, 4, (3, markets))

    def build(method: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), range(markets), bounds=(0, 500))
        m.z = dro.RandomParam(range(markets), ambiguity=known(data))
        m.supply = pyo.Constraint(range(3), rule=lambda m, i: sum(m.x[i, :]) <= 90 * markets)
        met = [sum(m.x[:, j]) >= m.z[j] for j in range(markets)]
        m.met = dro.DistributionallyRobustChanceConstraint(expr=met, alpha=0.1, method=method)
        m.obj = pyo.Objective(expr=sum(freight[place] * x for place, x in m.x.items()))
        return m

    return Drawn("joint transport", build)


def _two_stages(dice: _Dice) -> Drawn:
    data = dice.demands(dice.size("scenarios", 20, 1000), markets := dice.size("markets", 3, 12))
    plants, known = dice.size("plants", 2, 8), dice.pick({k: _SCENARIOS[k] for k in ("scenarios", "KL ball")})(data)
    measure, freight = (
        dice.pick({"mean": dro.Expectation()} | _POLYLINES),
        dice.generator.uniform(1, 4, (plants, markets)),
    )

    def build(method: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(range(plants), bounds=(0, 2000)), dro.RandomParam(range(markets), ambiguity=known)
        m.y = dro.AdaptiveVar(range(plants), range(markets), depends_on=m.z, domain=pyo.NonNegativeReals)
        m.supply = dro.RobustConstraint(range(plants), rule=lambda m, i: sum(m.y[i, :]) <= m.x[i])
        m.demand = dro.RobustConstraint(range(markets), rule=lambda m, j: sum(m.y[:, j]) <= m.z[j])
        cost = 2 * sum(m.x.values()) + sum((freight[place] - 7) * y for place, y in m.y.items())
        m.obj = dro.RiskObjective(cost=cost, measure=measure, method=method)
        return m

    return Drawn("two stages", build, staged=True)


_KINDS: tuple[Callable[[_Dice], Drawn], ...] = (
    *[lambda dice: _portfolio(dice, _SCENARIOS, _MEASURES)] * 2,
    lambda dice: _portfolio(dice, _TRANSPORT, _POLYLINES),
    lambda dice: _portfolio(dice, _MOMENTS, _POLYLINES | {"VaR": dro.VaR(0.1)}, 60),
    *(_newsvendors, _selection, _target, _robust_rows, _service_levels, _two_stages, _shortfalls, _transport),
)


def drawn(seed: int) -> Drawn:
    """The kinds take turns, and sizes are uniform on a logarithmic scale."""
    model = _KINDS[seed % len(_KINDS)](dice := _Dice(seed))
    return model._replace(name=", ".join([model.name, *dice.notes]))
