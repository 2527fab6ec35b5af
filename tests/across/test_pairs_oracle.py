"""Each measure on each set against an oracle, and that oracle against known values and planted faults."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks.reliability import report
from benchmarks.reliability.oracle.judge import Answer, Verdict
from benchmarks.reliability.oracle.search import Truth
from benchmarks.reliability.pairs.drawing import FAMILIES, outline
from benchmarks.reliability.pairs.judge import Evaluated, judge
from benchmarks.reliability.pairs.risks import MEAN, risk, violation
from benchmarks.reliability.pairs.routes import verdict_of
from benchmarks.reliability.pairs.search import optimum
from benchmarks.reliability.spec import (
    Bounds,
    Component,
    Divergence,
    Gaussian,
    Kernel,
    Law,
    Laws,
    Lifted,
    Measure,
    Mixture,
    Moments,
    Scenarios,
    Spec,
    Wasserstein,
)
from benchmarks.reliability.workers import Outcome

QUICK = (0, 2, 3, 20, 33, 94, 117)
LONG = (1, 5, 6, 15, 18, 27, 32, 41, 51, 56, 63, 70, 76, 78, 104, 111, 144, 153, 177, 181, 251)


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in LONG)])
def test_both_routes_keep_their_guarantee(seed):
    for route in (1, 2):
        verdict = verdict_of(seed, route, 60)
        assert verdict.word == "solved", f"route {route}: {verdict.detail}"


def test_the_tested_seeds_reach_every_family():
    assert {outline(seed)[0].family.split(",")[0] for seed in (*QUICK, *LONG)} == set(FAMILIES)


@pytest.mark.slow
def test_drawing_and_judging_import_neither_the_library_nor_pyomo():
    code = (
        "import sys; sys.modules['pyomo'] = sys.modules['pyomo_dro'] = None\n"
        "from benchmarks.reliability.pairs import drawing, judge; drawing.instance(0)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


ZERO, ONE, HALVES = np.zeros(1), np.ones(1), np.full(2, 0.5)
NORMAL, PLANE, MOMENTS = Gaussian(ZERO, np.eye(1)), Gaussian(np.zeros(2), np.eye(2)), Moments(ZERO, np.eye(1))
SQUARE, ENDS, ORIGIN = Laws((Law("uniform"),) * 2), np.array([[0.0], [1]]), np.zeros((1, 1))
Z, SIZE, SUM, LARGER = [[1, 0]], [[1, 0], [-1, 0]], [[1, 1, 0]], [[1, 0, 0], [0, 1, 0]]
BEST_OF_TWO = Measure("RDU", shape="DualPower", parameter=2)
CREM = Measure("CREM", utility="capped")
# The EVaR at this level of a fair coin is 3/4: that is the divergence of (3/4, 1/4) from it.
COIN = Measure("EVaR", math.exp(-0.75 * math.log(1.5) - 0.25 * math.log(0.5)))


def around_normal(name, radius):
    return replace(NORMAL, divergence=Divergence(name, radius))


def without_decisions(known, measure, lines, **rest):
    return Component("objective", known, measure, (np.array(lines, float)[:, :, None],), **rest)


@pytest.mark.parametrize(
    ("known", "measure", "lines", "value"),
    [
        (NORMAL, MEAN, SIZE, math.sqrt(2 / math.pi)),
        (NORMAL, Measure("CVaR", 0.05), Z, 2.062713),
        (NORMAL, Measure("VaR", 0.05), SIZE, 1.959964),
        (NORMAL, Measure("EVaR", math.exp(-2)), Z, 2),
        (NORMAL, BEST_OF_TWO, Z, 1 / math.sqrt(math.pi)),
        (NORMAL, Measure("RDU", shape="Wang", parameter=0.7), Z, 0.7),
        (PLANE, MEAN, LARGER, 1 / math.sqrt(math.pi)),
        (PLANE, Measure("VaR", 0.19), [[1, 0.1, 0], [-0.1, 1, 0]], math.sqrt(1.01) * stats.norm.ppf(0.9)),
        (Kernel(ENDS, ONE), Measure("VaR", 0.5), Z, 0.5),
        (SQUARE, Measure("VaR", 0.02), SUM, 1.8),
        (SQUARE, Measure("CVaR", 0.02), SUM, 1.8 + 0.2 / 3),
        (Laws((Law("expon"),)), Measure("RDU", shape="ProportionalHazard", parameter=0.75), Z, 4 / 3),
        (Laws((Law("poisson", (2.0,)),)), MEAN, [[1, -1], [0, 0]], 1 + math.exp(-2)),
        (Laws((Law("uniform"),)), CREM, [[4, -3]], 3 - 2 * math.sqrt(2)),  # (1 + k)^2 / 8 = k
        (NORMAL, replace(CREM, utility="exponential"), [[2, -1]], 0.5),  # the variance over twice the mean, in fours
        (around_normal("KL", 0.125), MEAN, Z, 0.5),
        (around_normal("KL", 0.125), Measure("RDU", shape="DualPower", parameter=1), Z, 0.5),
        (around_normal("ModifiedChiSquared", 0.01), MEAN, Z, 0.1),
        (MOMENTS, BEST_OF_TWO, Z, 1 / math.sqrt(3)),
        (MOMENTS, Measure("RDU", shape="ProportionalHazard", parameter=0.75), Z, math.sqrt(1 / 8)),
        (Moments(np.zeros(2), np.eye(2)), MEAN, LARGER, math.sqrt(0.5)),
        (MOMENTS, Measure("Sum", terms=((1, MEAN), (2, Measure("CVaR", 0.2)))), Z, 4),
        (MOMENTS, CREM, [[1, -1]], 0.25),
        (Lifted(ONE / 2, ZERO, ONE), BEST_OF_TWO, Z, 0.75),
        (Lifted(ONE / 2, ZERO, ONE), COIN, Z, 0.75),
        (Wasserstein(ORIGIN, 0.5, 1, (ZERO, ONE)), COIN, Z, 0.75),
        (Wasserstein(ORIGIN, 0.5, 1, (-ONE, ONE), order=2), Measure("EVaR", 0.25), Z, 1),
        (Wasserstein(ORIGIN, 1, 1), BEST_OF_TWO, Z, 2),
        (Wasserstein(ORIGIN, 1, 1, order=2), BEST_OF_TWO, Z, math.sqrt(4 / 3)),
        (Wasserstein(ORIGIN, 1, 1, order=2), Measure("VaR", 0.25), Z, 2),
        (Wasserstein(ENDS, 1, math.inf, (ZERO, 1.5 * ONE), order=math.inf), MEAN, Z, 1.25),
        (Bounds(ENDS, 0 * HALVES, np.array([1, 0.5])), COIN, Z, 0.75),
        (Bounds(ENDS, 0 * HALVES, np.array([1, 0.5])), BEST_OF_TWO, Z, 0.75),
        (Mixture((MOMENTS, Scenarios(ENDS, HALVES)), Bounds(ENDS, 0 * HALVES, 1.6 * HALVES)), MEAN, SIZE, 0.9),
        (MOMENTS, COIN, Z, math.inf),
        (around_normal("KL", 0.1), COIN, Z, math.inf),
        (Laws((Law("lognorm", (1.0,)),)), COIN, Z, math.inf),
    ],
)
def test_known_risks_lie_within_the_error_that_the_oracle_admits(known, measure, lines, value):
    rough, fine = (risk(without_decisions(known, measure, lines), np.zeros(0), level) for level in (1, 2))
    error = abs(rough - fine) if value < math.inf else 0
    assert error < 5e-4 and fine == pytest.approx(value, abs=error + 1e-5)


def test_a_semivariance_and_a_probability():
    below = without_decisions(Scenarios(ENDS, HALVES), MEAN, [[-1, 3], [0, 0]], squared=True)
    assert risk(below, np.zeros(0)) == pytest.approx(6.5)
    assert violation(without_decisions(SQUARE, MEAN, SUM, limit=1.5), np.zeros(0)) == pytest.approx(1 / 8)


# An order costs 1 and a shortage 4, for a demand that is even on [0, 2]: order 1.5, at a cost of 1.75.
SHORTAGE = Component(
    "objective", Laws((Law("uniform", scale=2),)), MEAN, (np.array([[[0, 4], [-4, 0]], 0 * np.eye(2)]),)
)
VENDOR = Spec("test", ZERO, 3 * ONE, np.array([False]), ONE, components=(SHORTAGE,))
LIMITED = replace(VENDOR, components=(replace(SHORTAGE, role="limit", limit=0.25),))


def test_the_search_finds_the_critical_fractile_and_the_limit():
    assert optimum(VENDOR).value == pytest.approx(1.75, abs=1e-5)
    assert optimum(LIMITED).value == pytest.approx(1.5, abs=1e-5)


def verdict_at(spec, x, value, promise, evaluated=None):
    answer = Answer("optimal", np.array([x]), value, promises=(promise,))
    truth = Truth(1.75 if spec is VENDOR else 1.5)
    return judge(spec, truth, answer, lambda: evaluated or Evaluated((2 - x) ** 2))


EXACT, POLYLINE, SAFE, DRAWN = ("", "exact"), ("piecewise", "exact"), ("", "safe"), ("", "estimate")


@pytest.mark.parametrize(
    ("spec", "x", "value", "promise", "fault"),
    [
        (VENDOR, 1.5, 1.75, EXACT, ""),
        (VENDOR, 1.51, 1.7501, EXACT, "suboptimal"),
        (VENDOR, 1.51, 1.7501, POLYLINE, ""),
        (VENDOR, 1.53, 1.7509, POLYLINE, "suboptimal"),
        (VENDOR, 1.5, 1.7499, EXACT, "understated"),
        (VENDOR, 2.0, 2.5, SAFE, ""),
        (VENDOR, 2.0, 1.999, SAFE, "understated"),
        (VENDOR, 1.6, 1.7, DRAWN, ""),
        (VENDOR, 2.0, 1.75, DRAWN, "suboptimal"),
        (VENDOR, 3.1, 3.1, SAFE, "bounds"),
        (LIMITED, 1.5, 1.5, EXACT, ""),
        (LIMITED, 1.499, 1.499, SAFE, "passes the limit"),
        (LIMITED, 1.501, 1.501, EXACT, "suboptimal"),
        (LIMITED, 1.49, 1.49, DRAWN, ""),
        (LIMITED, 1.4, 1.4, DRAWN, "passes the limit"),
    ],
)
def test_the_judge_holds_an_answer_to_its_guarantee(spec, x, value, promise, fault):
    verdict = verdict_at(spec, x, value, promise)
    assert verdict.word == ("wrong" if fault else "solved") and fault in verdict.detail


@pytest.mark.parametrize(
    ("evaluated", "word", "covered"),
    [
        (Evaluated(0.2501), "wrong", None),
        (Evaluated(0.2501, exact=False), "solved", None),
        (Evaluated(0.2499, exact=False), "wrong", None),
        (Evaluated(0.26, False, (0.24, 0.28)), "solved", True),
        (Evaluated(0.27, False, (0.26, 0.28)), "solved", False),
        (Evaluated(0.3, False, (0.29, 0.31)), "wrong", False),
    ],
)
def test_the_judge_checks_evaluations_and_their_intervals(evaluated, word, covered):
    verdict = verdict_at(VENDOR, 1.5, 1.75, DRAWN, evaluated)
    assert (verdict.word, verdict.covered) == (word, covered)


@pytest.mark.parametrize(
    ("answer", "word"),
    [
        (Answer("optimal", ONE, 1.0), "wrong"),
        (Answer("infeasible", message="Infeasible."), "failed"),
        (Answer("infeasible", message="Its risk is infinite."), "solved"),
    ],
)
def test_an_infinite_risk_must_be_called_so(answer, word):
    assert judge(VENDOR, Truth(math.inf), answer, None).word == word


def test_the_report_counts_the_intervals_that_cover():
    verdicts = [Verdict("solved", guarantee="estimate", covered=covered) for covered in (True, False, True, None)]
    text = report.summary([Outcome(0, "", "optimal", (own, Verdict("failed")), (0, 0, 0)) for own in verdicts])
    assert "route 1: 4 estimate" in text and "3 confidence intervals, 2 hold" in text
