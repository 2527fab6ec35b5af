"""The library against an oracle that shares no code with it, and the oracle against known values and planted faults."""

import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.reliability import report, workers
from benchmarks.reliability.blame import CURED, THEIRS, blamed, with_way_out
from benchmarks.reliability.build import build
from benchmarks.reliability.drawing.families import FAMILIES, draw_spec
from benchmarks.reliability.oracle.judge import Answer, Expected, Verdict, expectations, judge
from benchmarks.reliability.oracle.search import KnifeEdge, Truth, truth_of
from benchmarks.reliability.routes import NO_ROUTE, model_of, verdict_of
from benchmarks.reliability.spec import (
    Component,
    Divergence,
    Gaussian,
    Lifted,
    Link,
    Measure,
    Moments,
    Row,
    Scenarios,
    Spec,
    Wasserstein,
)
from pyomo_dro.translation import batching
from pyomo_dro.translation.reader import read_model

QUICK, LONG = range(30), range(30, 130)
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("seed", QUICK)
def test_both_routes_solve_the_model(seed):
    for route in (1, 2):
        verdict = verdict_of(seed, route, 60)
        assert verdict.word in ("solved", NO_ROUTE), f"route {route}: {verdict.detail}"


@pytest.mark.parametrize("seed", [31, 33, 46, 54, 60, 66, 74, 79])
def test_single_chance_constraints_as_batches(seed, monkeypatch):
    """The drawn models have one member for each component, so a batch may here be of one."""
    monkeypatch.setattr(batching, "_LEAST", 1)
    monkeypatch.setattr("pyomo_dro.plugins.block_writer._LEAST_BATCH", 1)
    assert any(isinstance(read, batching.BatchReading) for read, _ in read_model(model_of(seed)).uncertain)
    for route in (1, 2):
        verdict = verdict_of(seed, route, 60)
        assert verdict.word in ("solved", NO_ROUTE), f"route {route}: {verdict.detail}"


@pytest.mark.parametrize("seed", [52, 678, 825, 1423, 1823, 2015, 2032, 40340, 40565, 41412, 42588])
def test_models_that_once_went_wrong(seed):
    verdict = verdict_of(seed, 1, 60)
    assert verdict.word == "solved", verdict.detail


@pytest.mark.parametrize(
    ("seed", "route"),
    [
        pytest.param(2000709, 2, id="a small limit on a risk inside a cone"),
        pytest.param(2000859, 2, id="a limit of 0 on a small risk"),
        pytest.param(2002927, 1, id="cuts of an LMI that give way"),
        pytest.param(2003016, 2, id="cuts of an LMI that give way in a limit"),
        pytest.param(2002982, 1, id="a normal entry whose slope is noise"),
        pytest.param(2000785, 1, id="a limit on a CREM at the edge of its domain"),
        pytest.param(2003041, 1, id="a CREM in the objective at that edge"),
        pytest.param(2003708, 1, id="exponential cones beside products"),
        pytest.param(2000628, 1, id="cuts in a tree that only a huge bound stops"),
        pytest.param(3000588, 1, id="a second opinion at 0, where a counterpart is noise"),
        pytest.param(4000462, 2, id="big-Ms from bounds far above a budget"),
        pytest.param(4001844, 1, id="a bound slightly above the true objective"),
        pytest.param(5004530, 2, id="large multipliers beside a small objective"),
        pytest.param(6003246, 1, id="pieces that look parallel beside huge constants"),
        pytest.param(6003246, 2, id="the same pieces in a counterpart"),
        pytest.param(7002205, 1, id="a tree that drops an unbounded node"),
        pytest.param(8000997, 2, id="many small cones at their apex"),
        pytest.param(9000045, 2, id="a limit on a small risk beside a quadratic objective"),
        pytest.param(8000727, 1, id="a gap that is the error of a rough oracle"),
        pytest.param(9004648, 1, id="the same with two oracles"),
        pytest.param(9000945, 1, id="cuts of an LMI beside those of a risk"),
        pytest.param(9003013, 1, id="cuts of small cones beside those of a risk"),
        pytest.param(10001040, 1, id="a slope that is noise on a Wasserstein ball"),
        pytest.param(10001412, 2, id="a target that is met for certain, without margin"),
        pytest.param(8004437, 1, id="a tree in units that lose a coefficient"),
        pytest.param(13000411, 1, id="a cone whose entries are fixed by probing"),
    ],
)
def test_models_at_the_edge_of_a_tolerance(seed, route):
    verdict = verdict_of(seed, route, 60)
    assert verdict.word == "solved", verdict.detail


@pytest.mark.slow
def test_no_answer_is_wrong_and_99_in_100_are_solved():
    outcomes = list(workers.run(LONG))
    lines = "\n".join(line for outcome in outcomes for line in report.lines(outcome))
    words = [verdict.word for outcome in outcomes for verdict in outcome.verdicts if verdict.word != NO_ROUTE]
    assert not {"wrong", "crash", "refused"} & set(words), lines
    assert words.count("solved") >= 0.99 * (len(words) - words.count(THEIRS)), lines
    assert words.count(THEIRS) <= 0.02 * len(words), lines


def test_the_tested_seeds_reach_every_family():
    assert {draw_spec(seed).family for seed in LONG} == {family.__name__ for family in FAMILIES}


def test_drawing_and_judging_import_neither_the_library_nor_pyomo():
    files = [*ROOT.glob("benchmarks/reliability/oracle/*.py"), *ROOT.glob("benchmarks/reliability/drawing/*.py")]
    modules = [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files]
    code = (
        "import sys; sys.modules['pyomo'] = sys.modules['pyomo_dro'] = None\n"
        f"import {', '.join(modules)}\n"
        "benchmarks.reliability.drawing.instances.instance(0)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def spec_of(lower, upper, costs, *components, integer=False, **rest):
    lower, upper, costs = (np.array(values, float) for values in (lower, upper, costs))
    return Spec("test", lower, upper, np.broadcast_to(integer, len(lower)), costs, components=components, **rest)


SHORTAGE = (np.array([[[0.0, 1], [-1, 0]]]),)  # z - x
FOUR = Scenarios(np.array([[1.0], [2], [3], [4]]), np.full(4, 0.25))
NORMAL, KNOWN_MOMENTS = Gaussian(np.ones(1), np.full((1, 1), 2.0)), Moments(np.ones(1), np.full((1, 1), 2.0))


@pytest.mark.parametrize(
    ("known", "measure", "stock"),
    [
        (NORMAL, Measure("VaR", 0.025), 1 + 2 * 1.959964),
        (NORMAL, Measure("CVaR", 0.05), 1 + 2 * 2.062713),
        (KNOWN_MOMENTS, Measure("VaR", 0.1), 1 + 2 * 3),  # Cantelli
        (FOUR, Measure("VaR", 0.3), 3),
        (FOUR, Measure("CVaR", 0.5), 3.5),
        (FOUR, Measure("EVaR", 0.1), 4),  # alpha is below the worst scenario's probability
        (FOUR, Measure("RDU", shape="DualPower", parameter=2), 50 / 16),  # the worse of two draws
        (replace(FOUR, divergence=Divergence("Variation", 0.2)), Measure("Expectation"), 2.5 + 0.1 * 3),
        (replace(FOUR, divergence=Divergence("ModifiedChiSquared", 0.2)), Measure("Expectation"), 2.5 + 0.5),
        (
            replace(FOUR, divergence=Divergence("KL", 1.0, penalty=True)),
            Measure("Expectation"),
            math.log(np.exp([1, 2, 3, 4]).mean()),
        ),
        (Wasserstein(FOUR.samples, 0.1, 1), Measure("CVaR", 0.5), 3.5 + 0.1 / 0.5),
        (Wasserstein(FOUR.samples, 0.1, 1), Measure("VaR", 0.2), 4 + 0.1 / 0.2),
        (Lifted(np.ones(1), np.zeros(1), np.full(1, 10.0)), Measure("CVaR", 0.25), 4),  # Markov
    ],
)
def test_the_least_stock_that_covers_a_demand_is_the_known_one(known, measure, stock):
    truth = truth_of(spec_of([0], [20], [1], Component("limit", known, measure, SHORTAGE)))
    assert truth.value == pytest.approx(stock, abs=1e-5)


def test_scarfs_newsvendor():
    cost = (np.array([3 * SHORTAGE[0][0], -SHORTAGE[0][0]]),)
    truth = truth_of(spec_of([0], [20], [0], Component("objective", KNOWN_MOMENTS, Measure("Expectation"), cost)))
    assert truth.value == pytest.approx(2 * math.sqrt(3), abs=1e-6)


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ((), -math.inf),
        ((Row(np.array([2.0]), upper=23),), -11),
        ((Row(np.array([3.0]), 31, 32),), math.inf),
    ],
)
def test_an_integer_without_a_bound(rows, value):
    assert truth_of(spec_of([0], [math.inf], [-1], integer=True, rows=rows)).value == pytest.approx(value)


def test_a_crem_whose_target_is_barely_met():
    # The reference is the root of the definition, by bisection in 50 digits.
    assert truth_of(draw_spec(12001881)).value == pytest.approx(16.7278248, abs=1e-6)


@pytest.mark.parametrize(("matched", "word"), [(True, "wrong"), (False, "undecided")])
def test_only_a_method_that_may_do_better_can_be_unbounded_where_the_oracle_is_infeasible(matched, word):
    assert judge(STORE, Expected(Truth(math.inf), matched), Answer("unbounded")).word == word


def test_a_model_that_is_only_just_feasible_is_not_judged():
    with pytest.raises(KnifeEdge):
        truth_of(spec_of([0], [3.5], [1], Component("limit", FOUR, Measure("CVaR", 0.5), SHORTAGE)))


# Stock of at least 7 needs a store, which costs 1. The stock is in thousands, and Pyomo maximises the negative.
STORE = spec_of(
    [0, 0],
    [20, 1],
    [1, 1],
    Component("chance", KNOWN_MOMENTS, Measure("VaR", 0.1), (np.array([[[0.0, 0, 1], [-1, 0, 0]]]),)),
    integer=np.array([False, True]),
    rows=(Row(np.array([1.0, 0]), upper=10),),
    links=(Link(0, 1, 1e7),),
    units=np.array([1e3, 1]),
    objective_unit=100.0,
    maximize=True,
)


@pytest.mark.parametrize(
    ("answer", "word", "detail"),
    [
        (Answer("optimal", np.array([7000.0, 1]), -800, -800), "solved", ""),
        (Answer("optimal", np.array([7001.0, 1]), -800.1, -800), "wrong", "suboptimal"),
        (Answer("optimal", np.array([7001.0, 1]), -800, -800), "wrong", "understated"),
        (Answer("optimal", np.array([6999.0, 1]), -799.9), "wrong", "component 0"),
        (Answer("optimal", np.array([11000.0, 1]), -1200), "wrong", "row 0"),
        (Answer("optimal", np.array([7000.0, 2]), -900), "wrong", "bounds"),
        (Answer("optimal", np.array([7000.0, 0.5]), -750), "wrong", "integer"),
        (Answer("optimal", np.array([7000.0, 7e-7]), -700), "wrong", "big-M"),
        (Answer("optimal", np.array([math.nan, 1]), -800), "wrong", "finite"),
        (Answer("optimal"), "wrong", "without a point"),
        (Answer("infeasible"), "wrong", "called infeasible"),
        (Answer("unbounded"), "wrong", "called unbounded"),
        (Answer("infeasibleOrUnbounded"), "wrong", "infeasible or unbounded"),
        (Answer("maxTimeLimit", bound=-801), "wrong", "bound"),
        (Answer("maxTimeLimit", bound=math.nan), "wrong", "bound"),
        (Answer("maxTimeLimit", np.array([8000.0, 1]), -900, -799), "failed", "maxTimeLimit"),
    ],
)
def test_the_judge_notices_planted_faults(answer, word, detail):
    verdict = judge(STORE, expectations(STORE)[1], answer)
    assert verdict.word == word and detail in verdict.detail


@pytest.mark.parametrize(("x", "understated"), [([7.0, 1 - 9e-6], False), ([7 - 5e-5, 1.0], True)])
def test_a_gain_counts_against_the_counterpart_unless_the_models_own_bounds_gave_way(x, understated):
    spec = spec_of([0, 1], [20, 2], [100, 1000], *STORE.components, constant=-1700.0)
    verdict = judge(
        spec, Expected(Truth(0.0, np.array([7.0, 1]))), Answer("optimal", np.array(x), spec.costs @ x - 1700)
    )
    assert "beyond the optimum" in verdict.detail and verdict.understated == understated


def test_optimal_is_wrong_for_an_unbounded_model():
    spec = spec_of([0], [math.inf], [-1])
    assert judge(spec, expectations(spec)[1], Answer("optimal", np.array([1e9]), -1e9)).word == "wrong"


def judge_of(spec):
    return lambda m, answer: judge(spec, expectations(spec)[2], answer)


@pytest.mark.parametrize(
    ("extra", "word"),
    [(None, THEIRS), (lambda m: m.x[0] >= 8000, "wrong"), (lambda m: 1e-12 * m.x[0] <= 1, "wrong")],
    ids=["a sound counterpart", "a wrong counterpart", "a tiny coefficient"],
)
def test_a_solver_is_blamed_only_for_a_sound_counterpart(extra, word):
    spec = replace(STORE, links=(Link(0, 1, 10),))
    pyo.TransformationFactory("dro.reformulate").apply_to(m := build(spec, 2))
    if extra:
        m.extra = pyo.Constraint(rule=extra)
    assert blamed(judge_of(spec), m, Verdict("wrong"), seconds=10).word == word


@pytest.mark.parametrize(("least", "cured"), [(0, True), (8000, False)])
def test_other_options_are_named_only_if_they_give_the_optimum(least, cured):
    spec = replace(STORE, links=(Link(0, 1, 10),))
    pyo.TransformationFactory("dro.reformulate").apply_to(m := build(spec, 2))
    m.x[0].setlb(least)
    assert (CURED in with_way_out(judge_of(spec), m, Verdict(THEIRS), "highs", 40).detail) == cured


@pytest.mark.slow
def test_the_run_outlives_a_process_that_dies_or_hangs():
    worker = workers.Worker(patience=60)
    with pytest.raises(workers.Lost, match="code 3"):
        worker.call(os._exit, 3)
    assert worker.call(abs, -1) == 1
    worker.patience = 0.1
    with pytest.raises(workers.Lost, match="no answer"):
        worker.call(time.sleep, 30)
