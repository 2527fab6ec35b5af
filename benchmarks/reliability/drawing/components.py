"""Random components, from a table of the sets, measures, costs and methods that go together."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.reliability.drawing.costs import draw_cost
from benchmarks.reliability.drawing.sets import draw_set, pick
from benchmarks.reliability.oracle import definitions
from benchmarks.reliability.oracle.promises import promised
from benchmarks.reliability.spec import Component, Measure, Spec

MOMENTS = ("moments", "margins", "polytope")
ONE, ANY = ("affine",), ("affine", "affine", "maximum", "items")
JOINT, PIECEWISE = ("maximum", "demands"), ("Expectation", "CVaR", "CVaR", "kinked distortion", "kinked utility")
CHANCE, RISKS = ("chance",), ("limit", "objective", "objective")
ALL = ("chance", "chance", "chance", "limit", "objective")


@dataclass(frozen=True)
class Pairing:
    """Any of these go together. A method "a/b" is a by route 1 and b by route 2, and "a/" has no route 2.

    `cases` marks what the oracle must enumerate. The library needs bounds on the variables for those.
    """

    sets: tuple[str, ...]
    measures: tuple[str, ...]
    shapes: tuple[str, ...] = ONE
    roles: tuple[str, ...] = RISKS
    methods: tuple[str, ...] = ("auto",)
    cases: bool = False
    samples: tuple[int, int] = (3, 12)
    weight: float = 1.0


PAIRINGS = (
    Pairing(MOMENTS, ("VaR", "VaR", "CVaR"), ONE, ALL, ("auto", "auto", "socp", "lmi"), weight=3),
    Pairing(("marginals",), ("VaR", "VaR", "CVaR"), ONE, ALL, ("auto", "linear", "socp")),
    Pairing((*MOMENTS, "marginals"), ("VaR",), JOINT, CHANCE, ("auto", "cvar", "bonferroni")),
    Pairing(("scenarios", "ball"), ("VaR",), ONE, ALL, ("auto", "mip"), cases=True, samples=(4, 6), weight=1.5),
    Pairing(("scenarios", "ball"), ("VaR",), JOINT, CHANCE, ("auto", "mip"), cases=True, samples=(4, 6)),
    Pairing(("scenarios", "ball", "wasserstein", "boxed", "lifted"), ("VaR",), ONE + JOINT, CHANCE, ("cvar",)),
    Pairing(("wasserstein", "boxed"), ("VaR",), ("affine", "demands"), CHANCE, ("auto", "mip"), True, (3, 6)),
    Pairing(("wasserstein",), ("VaR",), ONE, RISKS, ("auto",), True, (3, 6), weight=0.4),
    Pairing(("gaussian", "gaussian ball", "normal"), ("VaR",), ONE, ALL, ("auto", "socp")),
    Pairing(("gaussian", "normal"), ("Expectation", "CVaR", "EVaR")),
    Pairing(("gaussian",), ("VaR",), JOINT, CHANCE, ("bonferroni",), weight=0.3),
    Pairing(("bounded", "normal and bounded"), ("VaR",), ONE, CHANCE, ("auto", "bernstein"), weight=0.5),
    Pairing(("bounded", "normal and bounded"), ("EVaR",), methods=("auto", "conic"), weight=0.5),
    Pairing(("scenarios",), ("EVaR",), ANY, methods=("auto", "conic", "cutting_plane/auto"), weight=0.7),
    Pairing(
        ("scenarios", "ball", "ball", "penalty"),
        PIECEWISE,
        ANY,
        RISKS,
        ("auto", "exact", "cutting_plane/auto"),
        weight=3,
    ),
    Pairing(
        ("scenarios", "ball", "penalty"),
        ("concave", "concave", "exponential utility"),
        ANY,
        methods=("auto/exact", "exact", "piecewise", "cutting_plane/piecewise"),
        samples=(3, 5),
        weight=1.5,
    ),
    Pairing(("scenarios",), ("other concave",), ANY, methods=("auto/exact", "piecewise"), samples=(3, 6), weight=0.4),
    Pairing((*MOMENTS, "marginals", "lifted", "lifted"), PIECEWISE, ("affine", "maximum"), weight=1.5),
    Pairing(("wasserstein", "boxed"), PIECEWISE, ANY, samples=(3, 6), weight=1.5),
    Pairing(("wasserstein",), PIECEWISE[:3], ANY, methods=("cutting_plane/conic",), weight=0.5),
    Pairing(("scenarios", "variation"), ("inverse-S",), ONE, ("objective",), cases=True, samples=(3, 4), weight=0.4),
    Pairing(("scenarios", "ball", "moments", "marginals", "wasserstein", "lifted"), ("CREM",), samples=(3, 6)),
)


def draw_measure(rng: Generator, name: str, alpha: float) -> Measure:
    concave = pick(rng, (("Gini", round(rng.uniform(0.2, 0.9), 2)), ("DualPower", 2), ("ProportionalHazard", 0.5)))
    inverse_s = pick(rng, ("Prelec", "TverskyKahneman")), round(rng.uniform(0.55, 0.8), 2)
    return {
        "kinked distortion": Measure("RDU", alpha, "Kinked", alpha + (1 - alpha) * rng.uniform(0.2, 0.8)),
        "kinked utility": Measure("RDU", alpha, "Kinked", 1.0, "kinked"),
        "other concave": Measure("RDU", alpha, *pick(rng, (("Wang", 0.5), ("MaxMinVar", 2), ("Lookback", 0.7)))),
        "concave": Measure("RDU", alpha, *concave),
        "exponential utility": Measure("RDU", alpha, *concave, "exponential"),
        "inverse-S": Measure("RDU", alpha, *inverse_s),
        "CREM": Measure("CREM", utility="capped"),
        "three-piece CREM": Measure("CREM", utility="three pieces"),
        "Aumann-Serrano": Measure("CREM", utility="exponential"),
        "envelope CREM": Measure("CREM", shape="Exponential"),
        "PEM": Measure("PEM", shape="Reciprocal"),
        "exponential PEM": Measure("PEM", shape="Exponential"),
    }.get(name, Measure(name, alpha))


def draw_pairing(rng: Generator, roles: tuple[str, ...] = ALL, cases: bool = True) -> Pairing:
    """One that can take one of the roles, narrowed to those."""
    able = [pairing for pairing in PAIRINGS if set(pairing.roles) & set(roles) and (cases or not pairing.cases)]
    weights = np.array([pairing.weight for pairing in able])
    chosen = able[rng.choice(len(able), p=weights / weights.sum())]
    return replace(chosen, roles=tuple(role for role in chosen.roles if role in roles))


def draw_component(
    rng: Generator, pairing: Pairing, width: int, groups: tuple[np.ndarray, ...] | None = None
) -> Component:
    """A component in `width` variables, with a random cost unless `groups` gives one. Its limit is still 0."""
    groups = groups or draw_cost(rng, pick(rng, pairing.shapes), int(rng.integers(2, 4)), width)
    alpha = rng.uniform(0.15, 0.45) if pairing.cases else 10 ** rng.uniform(-2, -0.4)
    count = int(rng.integers(pairing.samples[0], pairing.samples[1] + 1))
    known = draw_set(rng, pick(rng, pairing.sets), groups[0].shape[1] - 1, count, alpha)
    measure, role = draw_measure(rng, pick(rng, pairing.measures), alpha), pick(rng, pairing.roles)
    first, split, second = pick(rng, pairing.methods).partition("/")
    return Component(
        role="limit" if role == "chance" and measure.kind != "VaR" else role,
        ambiguity=known,
        measure=measure,
        groups=groups,
        methods=(first, (second or None) if split else first),
        as_payoff=rng.random() < 0.4,
    )


def shifted(component: Component, amount: float) -> Component:
    """The same with `amount` added to the cost."""
    first = component.groups[0].copy()
    first[:, -1, -1] += amount
    return replace(component, groups=(first, *component.groups[1:]))


def fitted(rng: Generator, component: Component, x: np.ndarray) -> Component:
    """With a target that x can reach, and a limit that x meets with little to spare."""
    if component.measure.kind in ("CREM", "PEM"):
        mean = definitions.risk(replace(component, measure=Measure("Expectation")), x)
        component = shifted(component, -mean - rng.uniform(0.1, 0.5))
    if component.role == "objective":
        return component
    alone = Spec("", x, x, np.zeros(len(x), bool), 0 * x, components=(component,))
    risk = max(definitions.risk(part, x) for part in promised(alone, 1)[0].components)
    return replace(component, limit=round(risk + rng.uniform(0.02, 0.4), 3))
