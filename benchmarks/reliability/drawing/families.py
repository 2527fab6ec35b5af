"""The kinds of model, each with its share of the seeds. Most aim at a special-purpose path, and at just missing it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.reliability.drawing import general
from benchmarks.reliability.drawing.components import CHANCE, PIECEWISE, Pairing, draw_component, draw_pairing, fitted
from benchmarks.reliability.drawing.costs import draw_cost, products, sparse
from benchmarks.reliability.drawing.sets import pick
from benchmarks.reliability.drawing.units import with_engine, with_units
from benchmarks.reliability.oracle.formulas import INVERSE_S
from benchmarks.reliability.spec import Component, Moments, Row, Spec

Family = Callable[[Generator], Spec]
FAMILIES: dict[Family, float] = {}
OBJECTIVE = ("objective",)


def family(share: float) -> Callable[[Family], Family]:
    def register(function: Family) -> Family:
        FAMILIES[function] = share
        return function

    return register


def draw_spec(seed: int, attempt: int = 0) -> Spec:
    """Every attempt for a seed is of the same family."""
    shares = np.array(list(FAMILIES.values()))
    chosen = list(FAMILIES)[np.random.default_rng(seed).choice(len(shares), p=shares / shares.sum())]
    rng = np.random.default_rng([seed, attempt + 1])
    return replace(with_engine(rng, chosen(rng)), family=chosen.__name__)


def _choice(size: int, count: int, integer: bool, *components: Component, at_least: bool = False) -> Spec:
    """Variables between 0 and 1 that sum to `count`."""
    row = Row(np.ones(size), count, np.inf if at_least else count)
    return Spec("", np.zeros(size), np.ones(size), np.full(size, integer), np.zeros(size), (row,), components)


@family(42)
def plain(rng: Generator) -> Spec:
    return with_units(rng, general.draw_general(rng))


@family(7)
def conflicting(rng: Generator) -> Spec:
    """Mostly infeasible, and sometimes with a ray as well."""
    spec = general.with_conflict(rng, general.draw_general(rng))
    return with_units(rng, general.with_ray(rng, spec, capped=False) if rng.random() < 0.25 else spec)


@family(7)
def open_ended(rng: Generator) -> Spec:
    """Unbounded, or stopped only by a row."""
    return with_units(rng, general.with_ray(rng, general.draw_general(rng), capped=rng.random() < 0.4))


@family(10)
def fund(rng: Generator) -> Spec:
    """A large fund, sometimes in whole units of money, with a risk to minimise or to keep under a limit."""
    size, pairing = int(rng.integers(3, 5)), draw_pairing(rng)
    while "affine" not in pairing.shapes:
        pairing = draw_pairing(rng)
    x = np.full(size, 1 / size)
    risk = fitted(rng, draw_component(rng, pairing, size, (products(size, size, -1)[None],)), x)
    spec = replace(_choice(size, 1, False, risk), gap=general.INVERSE_S_GAP * (risk.measure.shape in INVERSE_S))
    if risk.role != "objective":
        spec = replace(spec, costs=-rng.uniform(0.5, 1.5, size).round(2), maximize=True)
    if rng.random() < 0.5:
        spec = replace(spec, upper=np.full(size, np.inf))
    return replace(with_units(rng, spec, pick(rng, (1e8, 1e9))), whole_units=rng.random() < 0.25)


@family(9)
def selection(rng: Generator) -> Spec:
    """Binary choices with independent costs, which decompose into nominal problems unless one thing is changed."""
    size, miss = int(rng.integers(4, 7)), pick(rng, (None,) * 6 + ("integer", "shared", "limit", "amount"))
    bounded = ("bounded", "bounded and uniform")
    pairing = pick(
        rng,
        (
            Pairing(("any entries", "normal", *bounded), ("EVaR",), methods=("auto", "parametric/auto", "conic")),
            Pairing(("any entries", *bounded), ("EVaR",), methods=("auto", "breakpoints/auto")),
            Pairing(bounded, ("VaR",)),
            Pairing(bounded, ("ellipsoid",), methods=("ellipsoid", "ellipsoid", "piecewise/ellipsoid")),
            Pairing(bounded, ("budget",), methods=("budget",)),
            Pairing(bounded, ("adaptive_budget",), methods=("adaptive_budget/",)),
        ),
    )
    if pairing.measures == ("adaptive_budget",):
        miss = None
    if miss:  # only the first method serves other models
        pairing = replace(pairing, methods=pairing.methods[:1], sets=("bounded",) if miss == "amount" else pairing.sets)
    piece = products(size, size)
    piece[0, 1] = 0.5 * (miss == "shared")
    pairing = replace(pairing, roles=("limit",) if miss == "limit" else OBJECTIVE)
    count = int(rng.integers(1, 4))
    x = (np.arange(size) < count) * 1.0
    risk = fitted(rng, draw_component(rng, pairing, size, (piece[None],)), x)
    spec = _choice(size, count, True, risk, at_least=rng.random() < 0.5)
    spec.upper[0], spec.integer[0] = 1 + (miss == "integer"), miss != "amount"
    spec = replace(spec, gap=1e-3 * (risk.methods[0] == "breakpoints"))  # the default of `beta`
    if rng.random() < 0.4:
        spec = replace(spec, rows=(*spec.rows, general.draw_row(rng, x)))
    if miss == "limit" or (not spec.gap and rng.random() < 0.5):
        weighted = replace(risk, weight=pick(rng, (1, 2)))
        spec = replace(spec, costs=sparse(rng, size, 1), components=(weighted,), constant=pick(rng, (0, -2.5)))
        spec = replace(spec, maximize=rng.random() < 0.4)
    if "budget" not in risk.measure.kind and rng.random() < 0.2:
        spec = replace(spec, fixed={(j := int(rng.integers(size))): float(x[j])})
    return with_units(rng, spec)


@family(10)
def target(rng: Generator) -> Spec:
    """Projects or weights that should reach a target, by each search. Some choices cannot, and sometimes none can."""
    searches, sampled = ("auto", "conic", "bisection/auto"), {"cases": True, "samples": (3, 4)}
    pairing = pick(
        rng,
        (
            Pairing(("uncorrelated", "moments"), ("CREM",), methods=("auto", "parametric/auto", "enumerative/auto")),
            Pairing(("uncorrelated", "moments", "margins"), ("CREM",), methods=(*searches, "parametric/auto")),
            Pairing(("uncorrelated", "moments"), ("three-piece CREM",), methods=(*searches, "enumerative/auto")),
            Pairing(("scenarios",), ("CREM", "three-piece CREM", "Aumann-Serrano"), methods=searches),
            Pairing(("ball", "wasserstein", "lifted", "polytope"), ("CREM",), methods=searches, samples=(3, 6)),
            Pairing(("scenarios",), ("PEM", "exponential PEM"), methods=("auto/", "bisection/"), **sampled),
            Pairing(("moments",), ("PEM",), methods=("auto/", "exchange/")),
            Pairing(("scenarios",), ("envelope CREM",), methods=("auto/", "exchange/", "bisection/")),
        ),
    )
    size, count = int(rng.integers(3, 5)), pick(rng, (1, 1, 2))
    integer = rng.random() < 0.6 or pairing.measures == ("envelope CREM",)  # the oracle has only its definition
    risk = draw_component(rng, replace(pairing, roles=OBJECTIVE), size, (products(size, size, -1)[None],))
    risk.groups[0][0, -1, -1] = count * pick(rng, (0.6, 0.8, 0.9, 1.0, 1.1, 1.4)) + rng.uniform(0, 0.05)
    spec = _choice(size, count, integer, risk)
    if risk.methods[0] == "auto" and risk.measure.kind == "CREM" and rng.random() < 0.4:  # not the whole objective
        spec = replace(spec, costs=sparse(rng, size) / 10, constant=pick(rng, (0, 1)), maximize=rng.random() < 0.5)
    return with_units(rng, spec)


@family(4)
def weights(rng: Generator) -> Spec:
    """An inverse-S risk of weights under one budget, which are branched on unless one thing is changed."""
    size = int(rng.integers(2, 5))
    pairing = Pairing(("scenarios", "variation"), ("inverse-S",), roles=OBJECTIVE, cases=True, samples=(3, 4))
    if rng.random() < 0.15:  # with two scenarios, the worst case in any ball is known
        pairing = replace(pairing, sets=("ball",), methods=("auto/", "sos2/"), samples=(2, 2))
    risk = draw_component(rng, pairing, size, (products(size, size, -1)[None],))
    spec = replace(_choice(size, 1, False, risk), gap=general.INVERSE_S_GAP)
    changes = (
        {"upper": np.full(size, 0.7)},
        {"lower": np.full(size, -0.2), "upper": np.full(size, 2.0)},
        {"rows": (Row(np.ones(size), upper=1),)},
        {"rows": (Row(rng.uniform(1, 2, size).round(1), 1, 1),)},
        {"rows": (*spec.rows, general.draw_row(rng, np.full(size, 1 / size)))},
        {"costs": sparse(rng, size, 1) / 4},
        {"squares": sparse(rng, (1, size), 1)},
        {"constant": 2.0, "maximize": True},
        {"fixed": {0: 0.25}},
        {"integer": np.arange(size) == 0},
    )
    return with_units(rng, replace(spec, **pick(rng, changes)) if rng.random() < 0.7 else spec)


@family(5)
def knapsack(rng: Generator) -> Spec:
    """Items of two kinds in a bin that may need opening. Its fillings are listed, unless one item is different."""
    size, miss = int(rng.integers(6, 8)), pick(rng, (None, None, None, "unlike", "correlated", "negative", "unlinked"))
    kinds = np.arange(size) % 2
    mean, root = rng.uniform(0.6, 1.4, 2)[kinds], np.diag(rng.uniform(0.1, 0.4, 2)[kinds])
    mean[0] *= {"unlike": 1.001, "negative": -0.3}.get(miss, 1)
    root[1, 0] = 0.1 * (miss == "correlated")
    risk = draw_component(rng, Pairing(("moments",), ("VaR",), roles=CHANCE), size, (products(size, size)[None],))
    risk = fitted(rng, replace(risk, ambiguity=Moments(mean, root)), (np.arange(size) < rng.integers(2, 5)) * 1.0)
    rewards = -rng.uniform(0.5, 1.5, size).round(2)
    spec = replace(_choice(size, 0, True, risk), rows=(), costs=rewards, maximize=rng.random() < 0.7)
    if rng.random() < 0.6:
        spec, unit = general.with_variable(spec, 0, 1, True, rng.uniform(0.5, 4)), np.eye(size + 1)
        spec = replace(spec, rows=tuple(Row(unit[j] - unit[-1], upper=0) for j in range(miss == "unlinked", size)))
    return with_units(rng, spec)


@family(6)
def newsvendor(rng: Generator) -> Spec:
    """Orders of several items, whose steepest piece is found entry by entry unless two are coupled or boxed in."""
    size = int(rng.integers(2, 4))
    pairing = pick(
        rng,
        (
            Pairing(("wasserstein",), PIECEWISE[:3], methods=("auto", "conic", "cutting_plane/auto"), samples=(3, 20)),
            Pairing(("wasserstein", "boxed", "lifted", "ball"), PIECEWISE[:4], samples=(3, 5)),
        ),
    )
    cost = draw_cost(rng, pick(rng, ("items", "items", "coupled items")), size, size)
    risk = fitted(rng, draw_component(rng, pairing, size, cost), np.ones(size))
    spec = replace(_choice(size, 0, False, risk), upper=np.full(size, pick(rng, (3, np.inf))))
    spec = replace(spec, rows=(Row(np.ones(size), upper=size * rng.uniform(0.8, 1.5)),))
    if risk.role == "limit" or rng.random() < 0.5:
        spec = replace(spec, costs=rng.uniform(0.1, 0.6, size).round(2))
    return with_units(rng, spec)
