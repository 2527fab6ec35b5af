"""Small seeded problems: each combines a set, a measure, a shape of the rows or costs, and a kind of data."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro import ambiguity as sets
from pyomo_dro import measures
from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid, Polytope
from pyomo_dro.components import DistributionallyRobustChanceConstraint, RandomParam, Risk, RobustConstraint
from pyomo_dro.components.chance_constraint import ChanceConstraintData
from pyomo_dro.components.risk import RiskMember
from pyomo_dro.components.robust_constraint import RobustConstraintData
from pyomo_dro.measures import Measure, distortions, divergences, envelopes, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.translation.extrema import maximum
from pyomo_dro.translation.lifted_set import LiftedSet

Member = ChanceConstraintData | RiskMember | RobustConstraintData

_MOST_ENTRIES = 5  # of a user's set that one problem uses
_ALPHAS = (0.05, 0.1, 0.25, 0.4)


@dataclass(frozen=True)
class DataKind:
    """`margin` scales the sets' radii and other allowances, and `offset` is added to the means."""

    entries: int = 3
    samples: int = 6
    unit: float = 1.0
    margin: float = 1.0
    offset: float = 0.0
    constant_entry: bool = False
    repeated: bool = False
    alpha: float | None = None


DATA_KINDS: Mapping[str, DataKind] = {
    "ordinary data": DataKind(),
    "one entry": DataKind(entries=1),
    "fewer samples than entries": DataKind(entries=4, samples=3),
    "a constant entry": DataKind(constant_entry=True),
    "repeated samples": DataKind(repeated=True),
    "alpha N a whole number": DataKind(alpha=1 / 3),
    "alpha N just below a whole number": DataKind(alpha=0.332),
    "radius 0": DataKind(margin=0.0),
    "means far from 0": DataKind(offset=20.0),
    "units of 1e-4": DataKind(unit=1e-4),
    "units of 1e6": DataKind(unit=1e6),
}


class Data:
    """The numbers from which the sets and measures of one problem are made."""

    def __init__(self, kind: DataKind, name: str, seed: int) -> None:
        self.generator = generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
        size = kind.entries
        samples = generator.normal(0, 0.5, (kind.samples, size)) @ (
            np.eye(size) + generator.normal(0, 0.4, (size,) * 2)
        )
        samples += generator.uniform(0.5, 1, size) * generator.choice([-1, 1], size) + kind.offset
        if kind.constant_entry:
            samples[:, 0] = 0.5
        if kind.repeated:
            samples[1::2] = samples[::2]
        self.unit, self.margin, self.alpha = kind.unit, kind.margin, kind.alpha or float(generator.choice(_ALPHAS))
        self.samples = samples * kind.unit
        self.cov = np.atleast_2d(np.cov(samples.T, bias=True)) * kind.unit**2
        self.mean, self.std = samples.mean(axis=0) * kind.unit, np.sqrt(np.diag(self.cov))
        self.box = self.samples.min(axis=0) - self.std / 2, self.samples.max(axis=0) + self.std


def _scenarios(data: Data) -> sets.Scenarios:
    return sets.Scenarios(data.samples)


def _weighted(data: Data) -> sets.Scenarios:
    weights = np.arange(len(data.samples))  # one scenario has probability 0
    return sets.Scenarios(data.samples, weights / weights.sum())


def _gaussian(data: Data) -> sets.Gaussian:
    return sets.Gaussian(data.mean, data.cov)


def _ball(
    divergence: divergences.Divergence, centre: Callable[[Data], sets.Scenarios | sets.Gaussian]
) -> Callable[[Data], sets.AmbiguitySet]:
    # A radius in proportion to alpha leaves a positive perturbed risk level.
    return lambda d: sets.DivergenceBall(centre(d), divergence, d.margin * d.alpha / 4)


def _wasserstein(norm: float, boxed: bool) -> Callable[[Data], sets.AmbiguitySet]:
    return lambda d: sets.WassersteinBall(d.samples, 0.1 * d.margin * d.unit, norm, *(d.box if boxed else ()))


def _independent(*kinds: str) -> Callable[[Data], sets.AmbiguitySet]:
    def entry(d: Data, j: int) -> sets.Normal | sets.Uniform | sets.Bounded:
        kind, mean, std = kinds[j % len(kinds)], d.mean[j], d.std[j]
        if kind == "bounded":
            return sets.Bounded(mean, d.box[0][j], d.box[1][j])
        return sets.Normal(mean, std) if kind == "normal" else sets.Uniform(mean - 2 * std, mean + 2 * std)

    return lambda d: sets.Independent([entry(d, j) for j in range(len(d.mean))])


def _box(d: Data) -> Box:
    return Box(*(d.mean + d.margin * (end - d.mean) for end in d.box))


def _ellipsoid(d: Data) -> Ellipsoid:
    return Ellipsoid(d.mean, d.cov, 1.5 * d.margin)


def _polytope(flat: bool) -> Callable[[Data], Polytope]:
    """A box with a limit on the sum of the entries, or with that sum fixed."""

    def polytope(d: Data) -> Polytope:
        (lower, upper), size, total = _box(d).ranges, len(d.mean), d.mean.sum()
        limits = [total, -total] if flat else [total + d.margin * d.std.sum() / 2, np.inf]
        matrix = np.vstack([np.eye(size), -np.eye(size), np.ones(size), -np.ones(size)])
        return Polytope(matrix, np.concatenate([upper, -lower, limits]))

    return polytope


SETS: Mapping[str, Callable[[Data], sets.AmbiguitySet | None]] = {
    "no randomness": lambda d: None,
    "known moments": lambda d: sets.MomentSet(d.mean, d.cov),
    "moments with small margins": lambda d: sets.MomentSet(d.mean, d.cov, 0.04 * d.margin, 1 + 0.3 * d.margin),
    "moments with large margins": lambda d: sets.MomentSet(d.mean, d.cov, 0.9 * d.margin, 1 + d.margin),
    "a moment polytope": lambda d: sets.MomentPolytope(
        [d.mean, d.mean + 0.3 * d.margin * d.std], [d.cov, np.diag(d.std**2) / 2]
    ),
    "marginal moments": lambda d: sets.MarginalMomentSet(
        d.mean - 0.2 * d.margin * d.std, d.mean + 0.1 * d.margin * d.std, d.mean**2 + d.std**2
    ),
    "a mean and a range": lambda d: LiftedSet.from_range(d.mean, *d.box),
    "a mean absolute deviation": lambda d: LiftedSet.from_deviation(d.mean, d.std / 2, *d.box),
    "scenarios": _scenarios,
    "weighted scenarios": _weighted,
    "a KL ball": _ball(divergences.KL(), _scenarios),
    "a chi-squared ball": _ball(divergences.ModifiedChiSquared(), _scenarios),
    "a variation ball": _ball(divergences.Variation(), _weighted),
    "a KL penalty": lambda d: sets.DivergencePenalty(_scenarios(d), divergences.KL(), d.unit),
    "probability bounds": lambda d: sets.ProbabilityBounds(
        d.samples, 0.5 / len(d.samples), (1 + d.margin) / len(d.samples)
    ),
    "a mixture of scenarios": lambda d: sets.Mixture(
        map(sets.Scenarios, (d.samples[:2], d.samples[2:])), upper=0.5 + 0.2 * d.margin
    ),
    "a mixture of moments and a box": lambda d: sets.Mixture([sets.MomentSet(d.mean, d.cov), _box(d)], [0.8, 0.2]),
    "a Gaussian": _gaussian,
    "a ball around a Gaussian": _ball(divergences.ModifiedChiSquared(), _gaussian),
    "a kernel density": lambda d: sets.KernelDensity(d.samples),
    **{f"a Wasserstein ball in the {norm}-norm": _wasserstein(norm, False) for norm in (1, 2, math.inf)},
    **{f"a Wasserstein ball in the {norm}-norm and a box": _wasserstein(norm, True) for norm in (1, 2)},
    "normal entries": _independent("normal"),
    "bounded entries": _independent("bounded"),
    "bounded and uniform entries": _independent("uniform", "bounded"),
    "mixed entries": _independent("bounded", "normal", "uniform"),
    "a box": _box,
    "a budget set": lambda d: Budget(d.mean, d.std, 1.5 * d.margin),
    "an ellipsoid": _ellipsoid,
    "a polytope": _polytope(flat=False),
    "a flat polytope": _polytope(flat=True),
    "an ellipsoid in a box": lambda d: _ellipsoid(d) & Box(d.mean - d.std, d.mean + d.std / 2),
}

MEASURES: Mapping[str, Callable[[Data], Measure]] = {
    "a chance constraint": lambda d: measures.Chance(d.alpha),
    "the expectation": lambda d: measures.Expectation(),
    "CVaR": lambda d: measures.CVaR(d.alpha),
    "VaR": lambda d: measures.VaR(d.alpha),
    "EVaR": lambda d: measures.EVaR(d.alpha),
    "a dual power distortion": lambda d: measures.RDU(distortions.DualPower(2)),
    "an exponential utility": lambda d: measures.RDU(distortions.Gini(0.5), utilities.Exponential(30 * d.unit)),
    "a kinked utility": lambda d: measures.RDU(distortions.CVaR(d.alpha), utilities.PiecewiseLinear([2, 1], [0, 0])),
    "an inverse-S distortion": lambda d: measures.RDU(distortions.Prelec(0.65)),
    "the mean plus EVaR": lambda d: measures.Expectation() + measures.EVaR(d.alpha),
    "a capacity": lambda d: measures.Choquet(lambda event: math.sqrt(len(event) / len(d.samples))),
    "CREM": lambda d: measures.CREM(),
    "the Aumann-Serrano index": lambda d: measures.CREM(utilities.Exponential(1)),
    "CREM with an envelope": lambda d: measures.CREM(envelope=envelopes.Exponential()),
    "PEM": lambda d: measures.PEM(envelopes.Reciprocal()),
    "a robust constraint": lambda d: measures.Robust(),
    "the worst case": lambda d: measures.WorstCase(),
}


class Terms:
    """The parts from which a shape makes its rows or costs. `size` is how much a random entry varies."""

    def __init__(
        self, model: pyo.ConcreteModel, z: list[NumericValue], size: float, generator: np.random.Generator
    ) -> None:
        self.model, self.z, self.size, self._generator = model, z, size, generator
        model.x = pyo.Var(range(max(len(z), 2)), bounds=(-1, 2))
        self.x = list(model.x.values())

    def number(self) -> float:
        return round(float(self._generator.uniform(0.3, 1.5) * self._generator.choice([-1, 1])), 2)

    def certain(self) -> NumericValue:
        return self.size * (self.number() * self.x[0] + self.number() * self.x[1] + self.number()) / 4

    def fixed(self) -> NumericValue:
        return sum(self.number() * z for z in self.z) + self.certain()

    def affine(self) -> NumericValue:
        return sum(self.number() * z * x for z, x in zip(self.z, self.x, strict=False)) + self.fixed()

    def weighted(self, domain: pyo.Set, total: int | None = None) -> NumericValue:
        for x in self.x:
            x.domain, x.bounds = domain, (0, 1)
        if total is not None:
            self.model.total = pyo.Constraint(expr=sum(self.x) == total)
        return sum(z * x for z, x in zip(self.z, self.x, strict=False))

    def balance(self) -> NumericValue:
        """It is 0 on the whole set for some decisions, and on a flat set for more of them."""
        self.model.level = pyo.Var()
        slopes = sum(z * (x - abs(self.number())) for z, x in zip(self.z, self.x, strict=False))
        return slopes + self.size * (self.model.level + self.number())

    def shortfalls(self) -> list[NumericValue]:
        return [self.z[j % len(self.z)] * (1 + j) - self.size * self.x[j] for j in range(2)]


# A list is a joint chance constraint, or the largest of several risks.
SHAPES: Mapping[str, Callable[[Terms], list[NumericValue]]] = {
    "an affine term": lambda t: [t.affine()],
    "fixed coefficients": lambda t: [t.fixed()],
    "weights that sum to 1": lambda t: [t.weighted(pyo.Reals, total=1)],
    "binary variables": lambda t: [t.weighted(pyo.Binary)],
    "two affine terms": lambda t: [t.affine(), t.affine()],
    "two random right-hand sides": lambda t: t.shortfalls(),
    "a maximum": lambda t: [maximum(t.affine(), t.affine())],
    "a sum of maxima": lambda t: [sum(maximum(term, -term / 2) for term in [*t.shortfalls(), t.fixed()]) + t.certain()],
    "a square": lambda t: [(t.z[0] - t.size * t.x[0]) ** 2 / t.size + t.fixed()],
}
# Only for robust constraints, where the first term must be 0.
EQUALITIES: Mapping[str, Callable[[Terms], list[NumericValue]]] = {
    "an equality": lambda t: [t.balance()],
    "an equality and an inequality": lambda t: [t.balance(), t.affine()],
}


def drawn_member(
    ambiguity: sets.AmbiguitySet | None, measure: Measure, shape: str, data: Data, scale: float = 1.0
) -> tuple[pyo.ConcreteModel, Member]:
    """A model and its one uncertain member, whose random entries are multiplied by `scale`."""
    model, has_target = pyo.ConcreteModel(), isinstance(measure, EnvelopingMeasure)
    if ambiguity is None:
        z, means, size = data.mean.tolist(), data.mean, data.unit
    else:
        model.z = RandomParam(ambiguity.labels or range(ambiguity.dimension), ambiguity=ambiguity)
        used = np.sort(data.generator.permutation(ambiguity.dimension)[:_MOST_ENTRIES])
        entries = list(model.z.values())
        z, means, size = [entries[j] for j in used], ambiguity.mean[used], float(ambiguity.spread[used].max())
    # A target is out of reach unless the mean cost is below 0, and is trivially met where the mean is far below.
    z = [scale * (entry - float(mean) if has_target else entry) for entry, mean in zip(z, means, strict=True)]
    size = scale * float(f"{size or data.unit:.1g}")
    terms = {**SHAPES, **EQUALITIES}[shape](Terms(model, z, size, data.generator))
    if isinstance(measure, measures.Robust):
        first = terms[0] == 0 if shape in EQUALITIES else terms[0] <= 0
        model.robust = RobustConstraint(expr=[first, *(term <= 0 for term in terms[1:])])
        return model, model.robust
    if isinstance(measure, measures.Chance):
        rows = [term <= 0 for term in terms]
        model.chance = DistributionallyRobustChanceConstraint(expr=rows, alpha=measure.alpha)
        return model, model.chance
    model.risk = Risk(cost=[term - 0.7 * size if has_target else term for term in terms], measure=measure)
    return model, model.risk
