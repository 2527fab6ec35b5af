"""A seed's model: one measure of one cost on one set, as an objective, a limit or a chance constraint."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.random import Generator

from benchmarks.reliability.drawing.sets import pick
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.definitions import lines_at
from benchmarks.reliability.oracle.judge import Expected
from benchmarks.reliability.oracle.search import Truth
from benchmarks.reliability.pairs import laws, sets
from benchmarks.reliability.pairs.risks import MEAN, is_infinite, risk
from benchmarks.reliability.pairs.search import optimum
from benchmarks.reliability.spec import Ambiguity, Component, Laws, Measure, Spec, Wasserstein, words_for

_SIX = ("Expectation", "CVaR", "VaR", "EVaR", "RDU", "CREM")
_CONVEX = ("Expectation", "CVaR", "RDU", "CREM", "Sum")
_KNOWN = (sets.gaussian, sets.kernel, sets.independent, sets.scipy_laws)
_MOMENTS = (sets.moments, sets.polytope, sets.marginals)
_ORDER_2, _ORDER_INF = partial(sets.ball, order=2), partial(sets.ball, order=math.inf)
_PARTS = (sets.moments, sets.marginals, sets.lifted, sets.ball, _ORDER_2, sets.scenarios)
_POOL = partial(sets.mixture, kinds=(partial(sets.scenarios, size=3),))
_BOXED = (sets.lifted, partial(sets.ball, boxed=True), partial(_ORDER_2, boxed=True))
_OPEN = (partial(sets.ball, boxed=False), partial(_ORDER_2, boxed=False))

FAMILIES: dict[str, tuple[int, tuple[Callable[[Generator, int], Ambiguity], ...], tuple[str, ...]]] = {
    "known": (26, _KNOWN, (*_SIX, *_SIX, "Sum")),
    "normal_ball": (8, (sets.normal_ball,), (*_SIX, "Sum")),
    "chance": (10, (*_KNOWN, sets.gaussian, sets.normal_ball), ("VaR",)),
    "distortion": (13, (*_MOMENTS, sets.lifted, sets.ball), ("RDU", "RDU", "RDU", "Sum")),
    "entropic": (8, (sets.scenario_ball, *_BOXED), ("EVaR",)),
    "heavy_tails": (3, (*_MOMENTS, *_OPEN), ("EVaR", "steep")),
    "orders": (11, (_ORDER_2, _ORDER_INF), (*_SIX, "Sum")),
    "reweighted": (8, (sets.bounds, sets.bounds, _POOL), (*_SIX, "Sum")),
    "mixture": (6, (partial(sets.mixture, kinds=_PARTS),), _CONVEX),
    "known_mixture": (3, (partial(sets.mixture, kinds=_KNOWN[:3], weights=(sets.scenarios,)),), _SIX),
    "semivariance": (4, (sets.scenarios, sets.scenario_ball, sets.bounds), ("Expectation", "CVaR", "RDU", "Sum")),
}
"""Each family's share in percent, its sets and its measures."""


@lru_cache(maxsize=1)
def instance(seed: int) -> tuple[Spec, dict[int, Expected] | Undecided]:
    """The spec, and what is expected of each route or why the oracle cannot tell."""
    spec, rng = outline(seed)
    part = spec.components[0]
    if is_infinite(part.ambiguity, part.measure, lines_at(part, spec.upper / 2)):
        return spec, dict.fromkeys((1, 2), Expected(Truth(math.inf)))
    try:
        truth = optimum(spec := _balanced(rng, spec))
    except Undecided as reason:
        return spec, reason
    return spec, Undecided("the search found no point") if truth.x is None else dict.fromkeys((1, 2), Expected(truth))


def outline(seed: int) -> tuple[Spec, Generator]:
    """The model before its prices and its limit are set, for which the oracle is needed."""
    rng = np.random.default_rng([seed, 17])
    family = str(rng.choice(list(FAMILIES), p=[share / 100 for share, _, _ in FAMILIES.values()]))
    kind, d = pick(rng, FAMILIES[family][2]), int(rng.integers(1, 3))
    known = _within_reach(pick(rng, FAMILIES[family][1])(rng, d), kind)
    d = known.samples.shape[1] if isinstance(known, Wasserstein) else d
    measure = _measure(rng, kind, known, family)
    shape = pick(rng, {"chance": ("row", "range"), "semivariance": ("shortfall",)}.get(family, tuple(_COSTS)[:3]))
    is_quick = (family in ("known", "chance") and d == 1) or getattr(known, "order", 1) == math.inf
    integer = np.array(
        [False] * (1 + (is_quick and kind != "VaR" and rng.random() < 0.4)) + [True] * (rng.random() < 0.25)
    )
    role = "chance" if family == "chance" else pick(rng, ("objective", "objective", "limit"))
    groups = _COSTS[shape](rng, np.eye(d + 1), np.eye(len(integer) + 1))
    part = Component(role, known, measure, groups, squared=shape == "shortfall")
    part = replace(
        part, ranged=shape == "range" and rng.random() < 0.7, as_payoff=not part.squared and rng.random() < 0.3
    )
    upper = np.where(integer, 2.0, 3.0)
    spec = Spec(f"{family}, {shape}, {d} entries", 0 * upper, upper, integer, np.ones(len(upper)), components=(part,))
    return _harder(np.random.default_rng([seed, 18]), _with_units(rng, spec)), rng


def _within_reach(known: Ambiguity, kind: str) -> Ambiguity:
    """The oracle has a ball's VaR only without a support, and its EVaR only where the worst points are known."""
    if not isinstance(known, Wasserstein) or known.order == math.inf or known.box is None:
        return known
    if kind == "EVaR" and known.order == 2:
        return replace(known, samples=known.samples[:, :1], box=tuple(end[:1] for end in known.box))
    return replace(known, **{"VaR": {"box": None}, "EVaR": {"norm": 1}}.get(kind, {}))


def _measure(rng: Generator, kind: str, known: Ambiguity, family: str) -> Measure:
    around_normal = family == "normal_ball"
    if kind == "steep":
        return Measure("RDU", shape="ProportionalHazard", parameter=pick(rng, (0.3, 0.5)))
    if kind == "RDU":
        shapes = {"Gini": rng.uniform(0.2, 1), "DualPower": pick(rng, (1.5, 2, 3, 5))}
        shapes |= {} if around_normal else {"ProportionalHazard": pick(rng, (0.75, 0.9))}
        shapes |= {"Wang": rng.uniform(0.2, 0.8)} if family in ("known", "distortion", "orders") else {}
        return Measure("RDU", shape=(shape := pick(rng, list(shapes))), parameter=shapes[shape])
    if kind == "Sum":
        others = (
            ["CVaR"] + ["RDU"] * (not around_normal) + ["EVaR"] * (family in ("known", "reweighted", "semivariance"))
        )
        kinds = "Expectation" if around_normal else pick(rng, ("Expectation", "CVaR")), pick(rng, others)
        return Measure("Sum", terms=tuple((rng.uniform(0.2, 1), _measure(rng, own, known, family)) for own in kinds))
    if kind == "CREM":
        return Measure("CREM", utility="capped")
    return MEAN if kind == "Expectation" else Measure(kind, pick(rng, (0.05, 0.1, 0.2, 0.35)) * rng.uniform(0.9, 1))


# A cost is built from the rows of two unit matrices: z stands for the entries and 1, and x for the decisions and 1.
Groups = tuple[np.ndarray, ...]


def _supply(rng: Generator, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The first decision and a little of the others, sometimes with a random yield."""
    amount = np.append(1, rng.uniform(0.2, 0.5, len(x) - 2)) @ x[:-1]
    return np.outer(z[-1], amount) + (rng.random() < 0.25) * np.outer(0.15 * (z[0] - 1.5 * z[-1]), x[0])


def _demand(rng: Generator, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.outer(rng.dirichlet(np.full(len(z) - 1, 5)) @ z[:-1], x[-1])


def _mismatch(rng: Generator, short: np.ndarray) -> np.ndarray:
    return np.array([rng.uniform(1, 3) * short, -pick(rng, (0, rng.uniform(0.3, 1.5))) * short])


def _linear(rng: Generator, z: np.ndarray, x: np.ndarray) -> Groups:
    """Holdings that the first decision shifts from one entry to the other. None of them ever vanishes."""
    holdings = np.array([0.2 * x[-1] + 0.5 * x[0], 1.7 * x[-1] - 0.5 * x[0]])[: len(z) - 1]
    holdings[:, 1:-1] = rng.uniform(0, 0.4, holdings[:, 1:-1].shape)
    return ((pick(rng, (-1, 1)) * z[:-1].T @ holdings + np.outer(z[-1], rng.uniform(-0.5, 0.5, len(x))))[None],)


def _newsvendor(rng: Generator, z: np.ndarray, x: np.ndarray) -> Groups:
    return (_mismatch(rng, _demand(rng, z, x) - _supply(rng, z, x)),)


def _two_maxima(rng: Generator, z: np.ndarray, x: np.ndarray) -> Groups:
    """Two items that share a capacity, or two periods of an inventory."""
    first = np.outer(z[0], x[-1]) - _supply(rng, z, x)
    second = np.outer(z[-2], x[-1]) - np.outer(z[-1], 3 * x[-1] - x[0] if len(x) == 2 else x[1] + 0.5 * x[-1])
    if rng.random() < 0.3:
        second = first + np.outer(z[-2] - 1.4 * z[-1], x[-1])
    return _mismatch(rng, first), _mismatch(rng, second)


def _row(rng: Generator, z: np.ndarray, x: np.ndarray) -> Groups:
    return _linear(rng, z, x) if rng.random() < 0.5 else ((_demand(rng, z, x) - _supply(rng, z, x))[None],)


def _range(rng: Generator, z: np.ndarray, x: np.ndarray) -> Groups:
    row = _row(rng, z, x)[0][0]
    row = row - np.outer(z[-1], x[-1]) * ((1.5 * z[:-1].sum(axis=0) + z[-1]) @ row @ (1.5 * x[0] + x[-1]))
    return (np.array([row, -row]),)


def _shortfall(rng: Generator, z: np.ndarray, x: np.ndarray) -> Groups:
    row = _range(rng, z, x)[0][0]
    return (np.array([row, 0 * row]),)


_COSTS = {
    "linear": _linear,
    "newsvendor": _newsvendor,
    "two maxima": _two_maxima,
    "row": _row,
    "range": _range,
    "shortfall": _shortfall,
}


def _balanced(rng: Generator, spec: Spec) -> Spec:
    """With prices and a limit that put the optimum near a random point, and a CREM's target within reach there."""
    part, point = spec.components[0], np.where(spec.integer, 1.0, rng.uniform(0.8, 2.2, spec.size))
    if part.measure.kind == "CREM":
        first = part.groups[0].copy()
        first[:, -1, -1] -= risk(replace(part, measure=MEAN), point, 0) + rng.uniform(0.3, 0.8)
        part = replace(part, groups=(first, *part.groups[1:]))
    here = risk(part, point, 0)
    slopes = np.array([risk(part, point + 0.05 * step, 0) - here for step in np.eye(spec.size)]) / 0.05
    costs = -np.clip(slopes, -5, 5) * rng.uniform(0.8, 1.2, spec.size) + rng.uniform(-0.05, 0.05, spec.size)
    if part.role != "objective":
        return replace(spec, costs=costs, components=(replace(part, limit=here + rng.uniform(0.05, 0.3)),))
    return replace(spec, costs=costs * (rng.random() < 0.6), components=(part,))


def _harder(rng: Generator, spec: Spec) -> Spec:
    """Sometimes with a rarer tail, an exponential utility, or entries in different units."""
    part = spec.components[0]
    known, measure = part.ambiguity, part.measure
    if rng.random() < 0.15:
        measure = replace(measure, alpha=measure.alpha / 10)
    if measure.kind == "CREM" and laws.is_known(known) and rng.random() < 0.4:
        measure = replace(measure, utility="exponential")
    if part.pieces.shape[1] == 3 and "Wasserstein" not in words_for(known) and rng.random() < 0.2:
        part = replace(part, data_units=part.data_units * np.array([1, 1e3 if part.data_units <= 1 else 1e-3]))
    return replace(spec, components=(replace(part, measure=measure),))


def _with_units(rng: Generator, spec: Spec) -> Spec:
    if rng.random() < 0.5:
        return spec
    part, unit = spec.components[0], pick(rng, (1e-4, 1e-2, 1e3, 1e6))
    counts = isinstance(part.ambiguity, Laws) and not hasattr(laws.frozen(part.ambiguity.entries[0]), "pdf")
    data = 1.0 if counts else pick(rng, (unit, unit, 1.0))
    part = replace(part, data_units=data, cost_unit=min(unit, 1e3) if part.squared else unit)
    units = np.where(spec.integer, 1.0, pick(rng, (unit, unit, 1.0)))
    return replace(spec, units=units, components=(part,), objective_unit=part.value_unit)
