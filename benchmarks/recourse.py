"""Two stages with exact recourse: Benders beside the extensive form and mpi-sppy, and generation."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks import lot_sizing, smps
from benchmarks.harness import compare, require_agreement, solved, within
from benchmarks.peers import installed, least, on_lp_solvers
from benchmarks.rows import OWN, AnyRow, Skipped
from benchmarks.trials import JITTERED, Answer, Trial

KNOWN = {"lands": 225.62, "gbd": 1655.63}  # as published, to two decimals
PLANTING, BUYING, SELLING, FEED = (150, 230, 260), (238, 210), (170, 150, 36, 10), (200, 240)
SLACK_CAP = 1e5
MISSING = "`benchmarks.smps.FOLDER` is missing"
Instance = tuple[smps.TwoStage, np.ndarray, np.ndarray | None]
"""A problem, its scenarios and their probabilities."""


def instance(name: str, size: int | None, trial: Trial) -> Instance:
    """With this many scenarios drawn, or with all."""
    problem = smps.read(name).capped(SLACK_CAP) if trial.slack else smps.read(name)
    scenarios, probabilities = (problem.sample(size), None) if size else problem.everything()
    return replace(problem, costs=trial.moved(problem.costs, 2)), trial.moved(scenarios), probabilities


def ours(given: Instance, trial: Trial, averse: bool = False, **settings: Any) -> Answer:
    known, measure = dro.Scenarios(*given[1:]), dro.CVaR(0.1) if averse else dro.Expectation()
    model = given[0].model(dro.DivergenceBall(known, dro.divergences.KL(), 0.1) if averse else known, measure)
    return solved(model, trial, **settings)


def extensive(given: Instance, _: Trial, method: str) -> float:
    return given[0].extensive(given[1], method)


def as_published(given: Instance, trial: Trial, name: str) -> Answer:
    answer = ours(given, trial)
    if trial.variant != JITTERED:
        require_agreement(answer, KNOWN[name], 1e-4, "the published optimum")
    return answer


def standard_problems() -> Iterator[AnyRow]:
    peers = {
        "the extensive form, from arrays to HiGHS's interior-point method": partial(extensive, method="ipm"),
        "the extensive form, by its simplex method": partial(extensive, method="simplex"),
    }
    for name in "storm", "ssn", "20term":
        yield compare(f"Benders, {name}, 150 scenarios", partial(instance, name, 150), ours, peers, 1, limit=15)
    case, peers = "Benders, storm, 150 scenarios, CVaR on a KL ball", {"the plain mean": ours}
    yield compare(case, partial(instance, "storm", 150), partial(ours, averse=True), peers, 3, same=False, table=OWN)
    for name in KNOWN:
        case = f"Benders, {name}, all {math.prod(law.shape[1] for law in smps.read(name).laws.values()):,} scenarios"
        yield from within(case, partial(instance, name, None), partial(as_published, name=name), 60, 2048)


def _farm(m: pyo.ConcreteModel, yields: Any, later: Any, constraint: Any, trial: Trial) -> Any:
    """Birge and Louveaux's farmer. Returns the cost."""
    m.acres = pyo.Var(range(3), bounds=(0, 500))
    m.buy, m.sell = (
        later(range(2), bounds=(0, None)),
        later(range(4), bounds=lambda _, k: (0, 6000 if k == 2 else None)),
    )
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)
    trial.extend(m, m.acres[0] + m.acres[1] <= 600)
    m.feed = constraint(range(2), rule=lambda m, k: yields[k] * m.acres[k] + m.buy[k] - m.sell[k] >= FEED[k])
    m.beets = constraint(expr=m.sell[2] + m.sell[3] <= yields[2] * m.acres[2])
    m.planting = pyo.Expression(expr=pyo.sum_product(PLANTING, m.acres, index=range(3)))
    return (
        m.planting + pyo.sum_product(BUYING, m.buy, index=range(2)) - pyo.sum_product(SELLING, m.sell, index=range(4))
    )


def farmer(yields: np.ndarray, trial: Trial) -> Answer:
    m = pyo.ConcreteModel()
    m.crop = dro.RandomParam(range(3), ambiguity=dro.Scenarios(yields))
    cost = _farm(m, m.crop, partial(dro.AdaptiveVar, depends_on=m.crop), dro.RobustConstraint, trial)
    m.cost = dro.RiskObjective(cost=cost, measure=dro.Expectation())
    return solved(m, trial)


def farmer_by_hand(yields: np.ndarray, trial: Trial, solver: str) -> float:
    acres, buy, sell = (cp.Variable(shape, nonneg=True) for shape in (3, (len(yields), 2), (len(yields), 4)))
    rows = [yields[:, k] * acres[k] + buy[:, k] - sell[:, k] >= FEED[k] for k in range(2)]
    rows += [cp.sum(acres) <= 500, sell[:, 2] <= 6000, sell[:, 2] + sell[:, 3] <= yields[:, 2] * acres[2]]
    cost = np.array(PLANTING) @ acres + cp.sum(buy @ np.array(BUYING) - sell @ np.array(SELLING)) / len(yields)
    return least(cost, rows + trial.extra(acres[0] + acres[1] <= 600), solver)


def farmer_by_mpisppy(yields: np.ndarray, trial: Trial) -> float:
    from mpisppy.opt.ef import ExtensiveForm
    from mpisppy.utils.sputils import attach_root_node

    def scenario(name: str) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.cost = pyo.Objective(expr=_farm(m, yields[int(name[1:])].tolist(), pyo.Var, pyo.Constraint, trial))
        attach_root_node(m, m.planting, [m.acres])
        m._mpisppy_probability = 1 / len(yields)
        return m

    form = ExtensiveForm({"solver": "appsi_highs"}, [f"s{k}" for k in range(len(yields))], scenario)
    form.solve_extensive_form()
    return form.get_objective_value()


def adaptive_lot_sizing(distance: np.ndarray, trial: Trial, on_vertices: bool = False) -> Answer:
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
    return solved(trial.extend(m, m.stock[0] + m.stock[1] <= 3 * lot_sizing.CAPACITY), trial)


def run() -> Iterator[AnyRow]:
    peers = {"ours on the set's vertices": partial(adaptive_lot_sizing, on_vertices=True)}
    yield compare("Generation, lot-sizing, 10 stores", lot_sizing.distances(10), adaptive_lot_sizing, peers, table=OWN)
    yields = np.random.default_rng(0).uniform(0.8, 1.2, (1000, 3)) * [2.5, 3, 20]
    peers = on_lp_solvers("the extensive form in CVXPY", farmer_by_hand)
    peers["mpi-sppy's, in one process"] = installed("mpisppy.opt.ef", farmer_by_mpisppy)
    yield compare("Farmer, 1,000 scenarios", yields, farmer, peers, 1)
    if smps.FOLDER.exists():
        yield from standard_problems()
    else:
        yield Skipped("Benders on LandS, gbd, storm, ssn and 20term", MISSING)
