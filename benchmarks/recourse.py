"""Two stages with exact recourse: Benders beside the extensive form and mpi-sppy, and generation.

The extensive forms at 2,000 scenarios get only as long as it takes to decide the target, so they may not finish.
"""

import importlib.util
import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks import lot_sizing, smps
from benchmarks.harness import Row, optimum, peak_megabytes, race, require_agreement
from pyomo_dro.algorithms.recourse.workers import ScenarioPool

KNOWN = {"lands": 225.62, "gbd": 1655.63}  # as published, to two decimals
PLANTING, BUYING, SELLING, FEED = (150, 230, 260), (238, 210), (170, 150, 36, 10), (200, 240)


def sampled(name: str, size: int, averse: bool = False, **settings: Any) -> float:
    problem = smps.read(name)
    known, measure = dro.Scenarios(problem.sample(size)), dro.CVaR(0.1) if averse else dro.Expectation()
    model = problem.model(dro.DivergenceBall(known, dro.divergences.KL(), 0.1) if averse else known, measure)
    return optimum(model, **settings)


def whole(name: str) -> float:
    return optimum(smps.read(name).model(smps.read(name).everything(), dro.Expectation()))


def beside_extensive() -> Iterator[Row]:
    for name, target in (("storm", 0.25), ("ssn", 0.25), ("20term", None)):
        problem = smps.read(name)
        runners = partial(sampled, name, 300), partial(problem.extensive, problem.sample(300))
        (mean, ours), (peer, expected), (averse, _) = race(*runners, partial(sampled, name, 300, True), repeats=2)
        require_agreement(ours, expected)
        yield Row(f"Benders, {name}, 300 scenarios", mean, peer, target, "the extensive form, from arrays to HiGHS")
        yield Row(f"Benders, {name}, 300 scenarios, CVaR on a KL ball", averse, mean, 3, "ours for the plain mean")
    for name in "storm", "ssn":
        ((seconds, ours),), problem = race(partial(sampled, name, 2000)), smps.read(name)
        ((peer, expected),) = race(partial(problem.extensive, problem.sample(2000), 15 * seconds))
        if expected is not None:
            require_agreement(ours, expected)
        note = "the extensive form" + ", stopped unfinished" * (expected is None)
        yield Row(f"Benders, {name}, 2,000 scenarios", seconds, peer, 0.1, note)


def all_scenarios() -> Iterator[Row]:
    for name, published in KNOWN.items():
        ((seconds, found),), size = race(partial(whole, name)), len(smps.read(name).everything())
        require_agreement(found, published, 1e-4)
        case = f"Benders, {name}, all {size:,} scenarios"
        yield Row(case, seconds, 60, 1, f"a minute; the optimum is {found:.4f}")
        yield Row(f"{case}: memory", peak_megabytes(__name__, f"whole({name!r})"), 2048, 1, "2 GB", "MB")


def on_workers(name: str = "ssn", size: int = 2000) -> Iterator[Row]:
    """With 100 workers, the time outside the scenarios stays, theirs is shared, and each call costs a message."""
    inside, answers = list[float](), ScenarioPool._answers

    def timed(*arguments: Any) -> Any:
        start, found = time.perf_counter(), answers(*arguments)
        inside.append(time.perf_counter() - start)
        return found

    ScenarioPool._answers = timed  # type: ignore[method-assign]
    try:
        ((alone, expected),) = race(partial(sampled, name, size))
    finally:
        ScenarioPool._answers = answers  # type: ignore[method-assign]
    with ProcessPoolExecutor(2) as executor:
        ((shared, found),) = race(partial(sampled, name, size, executor=executor))
        # What a worker sends back is mostly a multiplier for each scenario and row.
        start, reply = time.perf_counter(), (size // 100, smps.read(name).matrix.shape[0])
        list(executor.map(np.ones, [reply] * 1000))
        message = (time.perf_counter() - start) / 1000
    require_agreement(found, expected)
    case, each = f"Benders, {name}, {size:,} scenarios", 1000 * sum(inside) / len(inside) / size
    yield Row(f"{case}, 2 processes", shared, alone, None, "ours in one process")
    projected = alone - sum(inside) + sum(inside) / 100 + 100 * len(inside) * message
    note = f"{len(inside)} rounds, {each:.2f} ms a scenario, {1000 * message:.2f} ms a message"
    yield Row(f"{case}, 100 workers (projected)", projected, alone, None, f"{note}, {alone - sum(inside):.1f} s serial")


def _farm(m: pyo.ConcreteModel, yields: Any, later: Any, constraint: Any) -> Any:
    """Birge and Louveaux's farmer. Returns the cost."""
    m.acres = pyo.Var(range(3), bounds=(0, 500))
    m.buy, m.sell = (
        later(range(2), bounds=(0, None)),
        later(range(4), bounds=lambda _, k: (0, 6000 if k == 2 else None)),
    )
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)
    m.feed = constraint(range(2), rule=lambda m, k: yields[k] * m.acres[k] + m.buy[k] - m.sell[k] >= FEED[k])
    m.beets = constraint(expr=m.sell[2] + m.sell[3] <= yields[2] * m.acres[2])
    m.planting = pyo.Expression(expr=pyo.sum_product(PLANTING, m.acres, index=range(3)))
    return (
        m.planting + pyo.sum_product(BUYING, m.buy, index=range(2)) - pyo.sum_product(SELLING, m.sell, index=range(4))
    )


def farmer(yields: np.ndarray) -> float:
    m = pyo.ConcreteModel()
    m.crop = dro.RandomParam(range(3), ambiguity=dro.Scenarios(yields))
    cost = _farm(m, m.crop, partial(dro.AdaptiveVar, depends_on=m.crop), dro.RobustConstraint)
    m.cost = dro.RiskObjective(cost=cost, measure=dro.Expectation())
    return optimum(m)


def farmer_by_mpisppy(yields: np.ndarray) -> float:
    from mpisppy.opt.ef import ExtensiveForm
    from mpisppy.utils.sputils import attach_root_node

    def scenario(name: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.cost = pyo.Objective(expr=_farm(m, yields[int(name[1:])].tolist(), pyo.Var, pyo.Constraint))
        attach_root_node(m, m.planting, [m.acres])
        m._mpisppy_probability = 1 / len(yields)
        return m

    form = ExtensiveForm({"solver": "appsi_highs"}, [f"s{k}" for k in range(len(yields))], scenario)
    form.solve_extensive_form()
    return form.get_objective_value()


def beside_mpisppy() -> Iterator[Row]:
    if importlib.util.find_spec("mpisppy"):
        yields = np.random.default_rng(0).uniform(0.8, 1.2, (1000, 3)) * [2.5, 3, 20]
        runners = partial(farmer, yields), partial(farmer_by_mpisppy, yields)
        with redirect_stdout(StringIO()):  # it reports its progress
            (ours, found), (peer, expected) = race(*runners, repeats=3)
        require_agreement(found, expected)
        yield Row("Farmer, 1,000 scenarios", ours, peer, 1, "mpi-sppy's extensive form on HiGHS, in one process")


def adaptive_lot_sizing(distance: np.ndarray, on_vertices: bool = False) -> float:
    m, stores = lot_sizing.model(distance), len(distance)
    m.move.policy = "full"
    if on_vertices:  # more demand never costs less, so those that use the whole budget will do
        count, rest = divmod(stores**0.5, 1)
        shapes = itertools.combinations(range(stores), int(count))
        points = [
            np.isin(range(stores), own) + rest * np.eye(stores)[j]
            for own in shapes
            for j in range(stores)
            if j not in own
        ]
        m.demand.ambiguity = dro.Scenarios(lot_sizing.PEAK * np.array(points))
    return optimum(m)


def generation() -> Iterator[Row]:
    for seed in range(3):
        distance = lot_sizing.distances(10, seed)
        ((seconds, found),) = race(partial(adaptive_lot_sizing, distance))
        require_agreement(found, adaptive_lot_sizing(distance, on_vertices=True))
        yield Row(f"Generation, lot-sizing, 10 stores, seed {seed}", seconds, 60, 1, "a minute")


def run() -> Iterator[Row]:
    yield from generation()
    yield from beside_mpisppy()
    if smps.FOLDER.exists():
        yield from all_scenarios()
        yield from on_workers()
        yield from beside_extensive()
