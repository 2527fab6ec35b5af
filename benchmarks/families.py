"""Small seeded models for every pair of a set and a measure. The reliability run and the tests draw from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, envelopes, utilities
from pyomo_dro.algorithms.descent import Descent
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.counterparts.risk.crem_cuts import TargetCuts
from pyomo_dro.planning.methods import choose
from pyomo_dro.planning.plan import make_plan
from pyomo_dro.problems.projections import is_law
from pyomo_dro.translation.reader import read_model

SHAPES = ("affine", "pieces", "demands", "binary", "constant")
"""One affine cost, two of them, two with only random constants, one in binary variables, or one that is not random."""
SUPPORT_SHAPES = (*SHAPES, "maxima")
"""Where only the support counts, there is also a sum of maxima."""
CONSTRAINTS = ("chance", "robust")


@dataclass(frozen=True)
class Case:
    """Choose weights or items with random costs, to minimise their risk or the level that they stay under.

    The data is in multiples of `unit`. Neither `shift`, which is added to it and taken off again in the model,
    nor `shuffled` changes the problem. `doubt` scales the set's radius or margins.
    """

    ambiguity: str
    measure: str
    shape: str = "affine"
    method: str = "auto"
    seed: int = 0
    alpha: float = 0.2
    doubt: float = 1.0
    unit: float = 1.0
    shift: float = 0.0
    shuffled: bool = False
    rows: int = 8
    size: int = 4
    spoil: Callable[[np.ndarray], np.ndarray] | None = None

    @cached_property
    def order(self) -> np.ndarray:
        return np.roll(np.arange(self.size), self.shuffled)

    @cached_property
    def samples(self) -> np.ndarray:
        generator = np.random.default_rng(self.seed)
        mixing = np.eye(self.size) + generator.normal(0, 0.3, (self.size, self.size))
        data = generator.normal(0, 0.2, (self.rows, self.size)) @ mixing
        data += generator.uniform(0.9, 1.1, self.size) - data.mean(axis=0)
        data = self.spoil(data) if self.spoil else data
        return (data[:: -1 if self.shuffled else 1, self.order] + self.shift) * self.unit

    @property
    def mean(self) -> np.ndarray:
        return self.samples.mean(axis=0)

    @property
    def cov(self) -> np.ndarray:
        centred = self.samples - self.mean
        return centred.T @ centred / len(centred)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.cov))

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return self.samples.min(axis=0) - self.std / 2, self.samples.max(axis=0) + self.std

    @property
    def value_unit(self) -> float:
        """The unit of the optimum."""
        return self.unit ** DEGREES.get(self.measure, 1)

    @property
    def known(self) -> Any:
        """The set. Some take a solve to make, so the cases that differ only in their model share it."""
        return _set_of(replace(self, measure=self.measure * (self.measure in DEGREES), shape="", method=""))

    @property
    def options(self) -> dict[str, int]:
        """Few draws keep a sampled model small."""
        is_drawn = self.method == "sampling" or (can_draw(self.known) and self.measure in MEASURES)
        return {"samples": 512} if is_drawn else {}

    def build(self) -> Any:
        m = pyo.ConcreteModel()
        binary, unit = self.shape == "binary", self.unit
        m.x = pyo.Var(range(self.size), domain=pyo.Binary if binary else pyo.UnitInterval)
        m.total = pyo.Constraint(expr=sum(m.x.values()) == 1 + binary)
        m.z = dro.RandomParam(self.order.tolist(), ambiguity=self.known)
        terms = [(m.z[j] - self.shift * unit) * m.x[j] for j in m.x]
        costs = {
            "pieces": lambda: [2 * sum(terms[::2]), 2 * sum(terms[1::2])],
            "demands": lambda: [m.z[j] - (self.shift - 0.5 + m.x[j]) * unit for j in range(2)],
            "demand": lambda: [m.z[0] + m.z[1] - (2 * self.shift + 1 + m.x[0]) * unit],
            "band": lambda: [sum(terms), 1.5 * unit - sum(terms) / 2],
            "maxima": lambda: [sum(dro.maximum(term, 0.5 * unit - term) for term in terms)],
            "constant": lambda: [sum((1 + j / 10) * unit * m.x[j] for j in m.x)],
        }.get(self.shape, lambda: [sum(terms)])()
        if self.measure in CONSTRAINTS:
            m.level = pyo.Var(bounds=(-1e3 * unit, 1e3 * unit))
            rows = [cost <= m.level for cost in costs]
            if self.measure == "robust":
                m.safe = dro.RobustConstraint(expr=rows, method=self.method)
            else:
                m.safe = dro.DistributionallyRobustChanceConstraint(expr=rows, alpha=self.alpha, method=self.method)
            m.obj = pyo.Objective(expr=m.level)
            return m
        target = TARGETS.get(self.measure, 0) * (1 + binary + 0.12 * (len(costs) - 1)) * unit
        cost = (dro.maximum(*costs) if len(costs) > 1 else costs[0]) - target
        m.obj = dro.RiskObjective(
            cost=cost,
            measure=(MEASURES | ON_THE_SUPPORT | SUMS)[self.measure](self),
            method=self.method,
            options=self.options,
        )
        return m

    def choice(self) -> Any:
        reading = read_model(self.build())
        return make_plan(reading.program, reading.problems).choices[0]

    def problem(self) -> Any:
        return ((choice := self.choice()).stated or choice).problem


@lru_cache(maxsize=8)
def _set_of(case: Case) -> Any:
    return SETS[case.ambiguity](case)


def _ball(divergence: Any, center: Callable[[Case], Any] = lambda c: dro.Scenarios(c.samples)) -> Any:
    # A radius in proportion to alpha leaves a positive perturbed risk.
    return lambda c: dro.DivergenceBall(center(c), divergence, c.doubt * c.alpha / 4)


def _independent(*kinds: str) -> Callable[[Case], Any]:
    def build(c: Case) -> Any:
        makers = {
            "normal": lambda j: dro.Normal(c.mean[j], c.std[j]),
            "uniform": lambda j: dro.Uniform(c.mean[j] - 2 * c.std[j], c.mean[j] + 2 * c.std[j]),
            "bounded": lambda j: dro.Bounded(c.mean[j], c.box[0][j], c.box[1][j]),
        }
        return dro.Independent([makers[kinds[entry % len(kinds)]](j) for j, entry in enumerate(c.order)])

    return build


def _weighted(c: Case) -> Any:
    weights = np.arange(len(c.samples))[:: -1 if c.shuffled else 1] + (len(c.samples) == 1)  # one of them is 0
    return dro.Scenarios(c.samples, weights / weights.sum())


def _transport(norm: float, boxed: bool, order: float = 1) -> Callable[[Case], Any]:
    radius = 0.02 if order < math.inf else 0.15  # far enough for some samples to meet the box
    return lambda c: dro.WassersteinBall(
        c.samples, radius * c.doubt * c.unit, norm, *(c.box if boxed else ()), order=order
    )


def _mixture(part: Callable[[np.ndarray], Any]) -> Callable[[Case], Any]:
    """Of the two halves of the samples."""
    return lambda c: dro.Mixture(
        map(part, np.array_split(c.samples, min(len(c.samples), 2))), upper=0.6 * c.doubt + (len(c.samples) < 2)
    )


def _box(c: Case) -> Any:
    return dro.Box(*(c.mean + c.doubt * (end - c.mean) / 4 for end in c.box))


def _ellipsoid(c: Case) -> Any:
    return dro.Ellipsoid(c.mean, c.cov, c.doubt / 2)


def _limited(flat: bool) -> Callable[[Case], Any]:
    """A box with a limit on the sum of the entries, or with that sum fixed."""

    def build(c: Case) -> Any:
        (lower, upper), total, ones = _box(c).ranges, c.mean.sum(), np.ones(c.size)
        limits = [total, -total] if flat else [total + c.doubt * c.std.sum() / 8, np.inf]
        return dro.Polytope(np.vstack([np.diag(ones), -np.diag(ones), ones, -ones]), [*upper, *-lower, *limits])

    return build


UNCERTAINTY_SETS: dict[str, Callable[[Case], Any]] = {
    "box": _box,
    "budget": lambda c: dro.Budget(c.mean, c.std / 2, 1.5 * c.doubt),
    "ellipsoid": _ellipsoid,
    "limited box": _limited(flat=False),
    "flat polytope": _limited(flat=True),
    "ellipsoid in a box": lambda c: _ellipsoid(c) & dro.Box(c.mean - c.std / 3, c.mean + c.std / 4),
}
DIVERGENCES = [
    *(divergences.KL(), divergences.Burg(), divergences.ChiSquared(), divergences.ModifiedChiSquared()),
    *(divergences.Variation(), divergences.Hellinger(), divergences.ChiOrder(3), divergences.CressieRead(0.25)),
]
SETS: dict[str, Callable[[Case], Any]] = {
    "moments": lambda c: dro.MomentSet(c.mean, c.cov),
    "uncorrelated moments": lambda c: dro.MomentSet(c.mean, np.diag(c.std**2)),
    "moments with margins": lambda c: dro.MomentSet(c.mean, c.cov, 0.1 * c.doubt, 1 + 0.3 * c.doubt),
    "polytope": lambda c: dro.MomentPolytope([c.mean, c.mean + 0.3 * c.std], [c.cov, np.diag(c.std**2) / 2]),
    "marginal moments": lambda c: dro.MarginalMomentSet(
        c.mean - 0.1 * c.doubt * c.std, c.mean + 0.1 * c.doubt * c.std, c.mean**2 + c.std**2
    ),
    "range": lambda c: dro.LiftedSet.from_range(c.mean, *c.box),
    "deviation": lambda c: dro.LiftedSet.from_deviation(c.mean, 0.5 * c.doubt * c.std, *c.box),
    "scenarios": lambda c: dro.Scenarios(c.samples),
    "weighted scenarios": _weighted,
    **{f"{type(divergence).__name__} ball": _ball(divergence) for divergence in DIVERGENCES},
    "weighted KL ball": _ball(divergences.KL(), _weighted),
    "KL penalty": lambda c: dro.DivergencePenalty(dro.Scenarios(c.samples), divergences.KL(), c.value_unit / 2),
    "ModifiedChiSquared penalty": lambda c: dro.DivergencePenalty(
        dro.Scenarios(c.samples), divergences.ModifiedChiSquared(), c.value_unit / 2
    ),
    "bounds": lambda c: dro.ProbabilityBounds(c.samples, *np.array([0.6 / c.doubt, 1.3 * c.doubt]) / len(c.samples)),
    "pooled scenarios": _mixture(dro.Scenarios),
    "mixed moments": _mixture(lambda own: dro.MomentSet(own.mean(axis=0), np.cov(own.T, bias=True))),
    "Gaussian": lambda c: dro.Gaussian(c.mean, c.cov),
    "Gaussian ball": _ball(divergences.ModifiedChiSquared(), lambda c: dro.Gaussian(c.mean, c.cov)),
    "kernels": lambda c: dro.KernelDensity(c.samples),
    **{f"Wasserstein {norm}": _transport(norm, False) for norm in (1, 2, math.inf)},
    **{f"boxed Wasserstein {norm}": _transport(norm, True) for norm in (1, 2, math.inf)},
    "Wasserstein of order 2": _transport(2, False, 2),
    "boxed Wasserstein of order inf": _transport(1, True, math.inf),
    "normal entries": _independent("normal"),
    "bounded entries": _independent("bounded"),
    "bounded and uniform entries": _independent("bounded", "uniform"),
    "mixed entries": _independent("normal", "uniform", "bounded"),
    **UNCERTAINTY_SETS,
}
MEASURES: dict[str, Callable[[Case], Any]] = {
    "chance": lambda c: dro.Chance(c.alpha),
    "expectation": lambda c: dro.Expectation(),
    "CVaR": lambda c: dro.CVaR(c.alpha),
    "VaR": lambda c: dro.VaR(c.alpha),
    "EVaR": lambda c: dro.EVaR(c.alpha),
    "dual power": lambda c: dro.RDU(distortions.DualPower(2)),
    "Wang": lambda c: dro.RDU(distortions.Wang(0.5)),
    "exponential utility": lambda c: dro.RDU(distortions.Gini(0.5), utilities.Exponential(2 * c.unit)),
    "power utility": lambda c: dro.RDU(distortions.ProportionalHazard(0.7), utilities.Power(0.5)),
    "kinked": lambda c: dro.RDU(distortions.CVaR(c.alpha), utilities.PiecewiseLinear([2, 1], [c.unit, 0])),
    "Prelec": lambda c: dro.RDU(distortions.Prelec(0.65)),
    "Choquet": lambda c: dro.Choquet(lambda event: math.sqrt(len(event) / len(c.samples))),
    "CREM": lambda c: dro.CREM(),
    "three-piece CREM": lambda c: dro.CREM(utilities.PiecewiseLinear([1, 0.3, 0], [0, 0.2, 1])),
    "Aumann-Serrano": lambda c: dro.CREM(utilities.Exponential(1)),
    "CVaR CREM": lambda c: dro.CREM(envelope=envelopes.Exponential()),
    "PEM": lambda c: dro.PEM(envelopes.Reciprocal()),
}
ON_THE_SUPPORT: dict[str, Callable[[Case], Any]] = {
    "robust": lambda c: dro.Robust(),
    "worst case": lambda c: dro.WorstCase(),
}
SUMS: dict[str, Callable[[Case], Any]] = {
    "mean and EVaR": lambda c: dro.Expectation() + 0.5 * dro.EVaR(c.alpha),
    "CVaR and worst case": lambda c: 0.8 * dro.CVaR(c.alpha) + 0.2 * dro.WorstCase(),
}
BOUNDED = (*UNCERTAINTY_SETS, "range", "deviation", "scenarios", "weighted KL ball", "boxed Wasserstein 2")
"""Sets whose supports are bounded, so that a worst case on them is finite."""
DEGREES = {"exponential utility": 0, "power utility": 0.5}
TARGETS = {"power utility": 5} | dict.fromkeys(["CREM", "three-piece CREM", "Aumann-Serrano", "CVaR CREM", "PEM"], 1.1)


def _takes_minutes(case: Case) -> bool:
    """These search over every level of the tail in each step, or globally on many draws."""
    is_ball = isinstance(case.known, dro.DivergenceBall)
    if not is_law(case.known):
        return is_ball and (case.measure, case.method) == ("CVaR CREM", "bisection")
    return case.measure == "PEM" or (is_ball and case.measure in ("CVaR CREM", "Prelec"))


@cache
def families() -> dict[dro.Rule, list[Case]]:
    """For each registered rule, the cases in which a solve or a transformation would use it."""
    found: dict[dro.Rule, list[Case]] = {rule: [] for rule in dro.rules()}
    names = [
        *product(SETS, MEASURES, SHAPES),
        *product(UNCERTAINTY_SETS, [name for name in MEASURES if name != "chance"], ["maxima"]),
        *product(["mixed moments", "Gaussian", "kernels"], ["chance", "VaR"], ["demand"]),
        *product(["weighted KL ball", "bounds", "deviation", "boxed Wasserstein 2"], ["chance", "VaR"], ["demand"]),
        *product(["Gaussian", "Gaussian ball", "normal entries"], ["chance", "VaR"], ["band"]),
        *product(BOUNDED, ON_THE_SUPPORT, SUPPORT_SHAPES),
        *product(["boxed Wasserstein 2", "Wasserstein of order 2"], ["expectation", "CVaR", "VaR"], ["maxima"]),
        *product(["moments", "marginal moments", "deviation"], ["expectation", "CVaR", "VaR"], ["maxima"]),
        *product(["scenarios", "KL ball", "KL penalty", "deviation"], SUMS, ["affine", "pieces"]),
        *product(["Gaussian", "bounded and uniform entries"], ["mean and EVaR"], ["affine"]),
    ]
    for case in (Case(*own) for own in names):
        if (case.shape == "constant" and case.ambiguity != "scenarios") or _takes_minutes(case):
            continue
        try:
            problem = case.problem()
        except dro.DROError:
            continue
        for method in dict.fromkeys(rule.method for rule in found if rule.accepts(problem)):
            if _takes_minutes(replace(case, method=method)):
                continue
            for iterative in (True, False):
                try:
                    choice = choose(replace(problem, method=method), iterative)
                except dro.DROError:
                    break
                # Sampling hands its draws to another rule, and a few rules take nothing else.
                is_for_draws = choice.stated and isinstance(choice.rule, Descent | TargetCuts)
                rule = choice.rule if is_for_draws else (choice.stated or choice).rule
                found[rule].append(replace(case, method=method))
                if not choice.rule.iterative:
                    break
    return found
