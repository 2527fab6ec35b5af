import pickle
import re
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dro as dro
from pyomo_dro.ambiguity.uncertainty.base import Maxima
from pyomo_dro.counterparts.chance.scenario_mip import ScenarioMIP
from pyomo_dro.worst_case import evaluation
from tests.support import isolate_rules, printed

EXACT, SAFE, RELAXATION = dro.Guarantee.EXACT, dro.Guarantee.SAFE, dro.Guarantee.RELAXATION
KNOWN = dro.MomentSet([1, -2], [[1, 0.3], [0.3, 2]])
FINITE = [rule for rule in dro.rules() if type(rule).__module__.startswith("pyomo_dro.counterparts.")]
FINITE = [rule for rule in FINITE if type(rule).__name__ != "TargetCuts"]  # it takes only what the plan has drawn
# These treat all measures alike, and take a minute for all. A few hundred draws estimate only a moderate tail.
ONE_MEASURE = {
    "Quadrature": dro.CVaR(0.25),
    "SampledRisk": dro.CVaR(0.25),
    "SampledSum": dro.Expectation() + dro.EVaR(0.7),
}


def cantelli(promise=EXACT, factor=1.0, sign=1.0):
    class Cantelli(dro.Rule):
        method, measures, sets, guarantee = "cantelli", (dro.Chance,), (dro.MomentSet,), promise

        def obstacle(self, problem):
            return None if len(problem.rows) == 1 and problem.rows.is_linear else "takes one affine row"

        def build(self, problem, program):
            known, row = problem.ambiguity, problem.rows
            reach = factor * known.safety_factor(problem.alpha)
            program.second_order(-row.given(sign * known.mean) / reach, row.slopes_times(known.root))

    return Cantelli


def mean_cost(add, promise=EXACT):
    class Mean(dro.Rule):
        method, measures, sets, guarantee = "mean", (dro.Expectation,), (dro.Gaussian,), promise

        def obstacle(self, problem):
            return None if problem.is_linear and not any(c.maxima for c in problem.costs) else "needs an affine cost"

        def build(self, problem, program):
            for cost in problem.costs:
                add(program, problem.value - cost.base.given(problem.ambiguity.mean))

    return Mean


def portfolio(known=KNOWN):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(2), bounds=(0, None), initialize=0.5), dro.RandomParam(range(2), ambiguity=known)
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == 1)
    m.safe = dro.DistributionallyRobustChanceConstraint(expr=m.z[0] * m.x[0] + m.z[1] * m.x[1] <= 5, alpha=0.1)
    return m


def on_a_box(share=1.0, matched=("level", "slopes"), flat=True):
    class Corners(dro.Rule):
        method, measures, sets, guarantee = "corners", (dro.Robust,), (dro.Box,), EXACT

        def obstacle(self, problem):
            return "takes affine rows" if problem.costs else None

        def build(self, problem, program):
            box, rows, equalities = problem.ambiguity, problem.rows[~problem.equal], problem.rows[problem.equal]
            reach = (box.upper - box.lower) / 2
            for corner in product([-share, share], repeat=box.dimension):
                program.nonnegative(-rows.given(box.mean + reach * corner))
            if "level" in matched:
                program.zero(equalities.given(box.mean))
            if "slopes" in matched:
                program.zero(equalities.slopes * (reach[equalities.entries] if flat else 1.0))

    return Corners


def test_a_correct_rule_for_robust_constraints_passes():
    report = dro.check_rule(on_a_box(), problems=1)
    assert report["confirmed"] == report["tight"] == report["points"]
    assert any("an equality" in name for name in report["problem"])


@pytest.mark.parametrize(
    ("rule", "complaint"),
    [
        (on_a_box(share=0.99), "admits a point that violates.*largest violation is .* at z = "),
        (on_a_box(share=1.01), "rejects a point that satisfies"),
        (on_a_box(matched=["level"]), "admits a point that violates.*an equality is missed by"),
        (on_a_box(matched=["slopes"]), "admits a point that violates.*an equality is missed by"),
        (on_a_box(flat=False), "rejects a point that satisfies"),
    ],
)
def test_a_wrong_rule_for_robust_constraints_is_refuted(rule, complaint):
    with pytest.raises(dro.RuleError, match=complaint):
        dro.check_rule(rule)


def test_a_robust_constraint_of_a_model_with_a_decision_rule():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 3)), dro.RandomParam(range(2), ambiguity=dro.Box([0, 1], [2, 4]))
    m.y = dro.AdaptiveVar(depends_on=[m.z[0]])
    m.met = dro.RobustConstraint(expr=m.x + m.y >= m.z[0] + m.z[1])
    assert dro.check_rule(on_a_box(), model=m.met)["tight"][0] > 5
    with pytest.raises(dro.RuleError, match="violates"):
        dro.check_rule(on_a_box(share=0.99), model=m.met)


class Diamond(dro.UncertaintySet):
    """The points within 1 of the centre, in the 1-norm."""

    def __init__(self, centre):
        self._set(mean=np.array(centre, dtype=float))

    spread = property(lambda self: np.ones(self.dimension))
    ranges = property(lambda self: (self.mean - 1, self.mean + 1))
    hull = property(lambda self: (self.mean, sparse.eye_array(self.dimension, format="csr")))

    def _select(self, entries):
        return Diamond(self.mean[entries])

    def maximize(self, slopes, noise=None, search=False):
        table = slopes.toarray()
        steps = np.sign(table) * np.eye(self.dimension)[np.abs(table).argmax(axis=1)]
        return Maxima((table * (self.mean + steps)).sum(axis=1), sparse.csr_array(steps))


@pytest.mark.parametrize("reach", [1, 0.99])
def test_a_rule_for_an_uncertainty_set_of_the_users_own(reach):
    class Tips(dro.Rule):
        method, measures, sets, guarantee = "tips", (dro.Robust,), (Diamond,), EXACT

        def obstacle(self, problem):
            return "takes affine rows" if problem.costs else None

        def build(self, problem, program):
            for step in reach * np.vstack([np.eye(3), -np.eye(3)]):
                program.nonnegative(-problem.inequalities().given(problem.ambiguity.mean + step))

    with nullcontext() if reach == 1 else pytest.raises(dro.RuleError, match="violates"):
        report = dro.check_rule(Tips, ambiguity=Diamond([1, -2, 0]), problems=1)
        assert report["tight"] == report["points"]


def test_a_correct_rule_passes_without_being_registered():
    before = dro.rules()
    report = dro.check_rule(cantelli(), problems=1)
    assert dro.rules() == before
    assert report["confirmed"] == report["tight"] == report["points"]
    for trait in ("large margins", "binary", "one entry", "fewer samples", "units of 1e-4", "units of 1e6"):
        assert any(trait in name for name in report["problem"])
    assert "keeps its guarantee" in str(report) and "skipped: The rule takes one affine row." in str(report)


@pytest.mark.parametrize(
    ("rule", "complaint"),
    [
        (cantelli(factor=0.99), "declared exact, but it admits a point that violates"),
        (cantelli(SAFE, factor=0.99), "declared safe, but it admits a point that violates"),
        (cantelli(factor=1.01), "rejects a point that satisfies.*declare it SAFE"),
        (cantelli(RELAXATION, factor=1.01), "declared relaxation, but it rejects"),
        (cantelli(SAFE, sign=-1), "admits a point that violates"),
        (mean_cost(lambda program, room: program.nonnegative(-room)), "puts the risk at -inf"),
        (mean_cost(lambda program, room: program.zero(room)), "admits the level .* but not"),
        (mean_cost(lambda program, room: program.nonnegative(-1.0)), "rejects .* puts the risk at inf"),
    ],
)
def test_a_wrong_rule_is_refuted(rule, complaint):
    with pytest.raises(dro.RuleError, match=complaint):
        dro.check_rule(rule)


@pytest.mark.parametrize("rule", [cantelli(SAFE, factor=1.01), cantelli(RELAXATION, factor=0.99)])
def test_a_weaker_guarantee_allows_a_gap_on_its_side(rule):
    report = dro.check_rule(rule, model=portfolio())
    assert report["confirmed"] == report["points"] and report["tight"] == [0]


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_a_miscount_of_scenarios_is_refuted(factor):
    class Miscount(ScenarioMIP):
        def build(self, problem, program):
            super().build(replace(problem, measure=dro.Chance(problem.alpha * factor)), program)

    with pytest.raises(dro.RuleError, match="rejects" if factor < 1 else "violates"):
        dro.check_rule(Miscount, problems=1)


def test_a_failure_names_the_problem_the_point_and_both_values():
    m = portfolio()
    before = printed(m)
    with pytest.raises(dro.RuleError) as caught:
        dro.check_rule(cantelli(factor=0.9), model=m)
    text, deviation = str(caught.value), np.sqrt(3.6 / 4)
    assert "x[0] = 0.5, x[1] = 0.5" in text and "problem:   safe" in text and "MomentSet" in text
    levels = [float(level) for level in re.findall(r"from (\S+) on", text)]
    assert levels == pytest.approx([-5.5 + 2.7 * deviation, -5.5 + 3 * deviation], abs=1e-4)
    assert f"violation is {1 / (1 + 2.7**2):.4f}" in text and "alpha is 0.1" in text
    assert caught.value.model is m and printed(m) == before
    assert str(pickle.loads(pickle.dumps(dro.RuleError("why")))) == "why"


def test_a_rule_may_rely_on_what_the_model_implies():
    class Vertices(cantelli(SAFE)):
        def build(self, problem, program):  # weights that sum to 1 vary no more than the most volatile entry
            program.nonnegative(-problem.rows.given(problem.ambiguity.mean) - 3 * problem.ambiguity.spread.max())

    m = portfolio()
    assert dro.check_rule(Vertices, model=m)["confirmed"][0] > 5
    m.total.deactivate()
    m.x.setub(1)
    with pytest.raises(dro.RuleError):
        dro.check_rule(Vertices, model=m)


@pytest.mark.parametrize("factor", [1, 1.01])
def test_a_rule_that_takes_only_a_constant_right_hand_side(factor):
    class Constant(cantelli(factor=factor)):
        def obstacle(self, problem):
            return None if problem.rows.intercepts.is_constant else "needs a constant right-hand side"

    m = portfolio()
    m.x.fix()
    if factor == 1:
        assert dro.check_rule(Constant, model=m.safe)["tight"] == [1]
    else:
        with pytest.raises(dro.RuleError, match="rejects"):
            dro.check_rule(Constant, model=m.safe)


def test_a_crash_on_degenerate_data_is_a_failure_with_its_cause():
    class Cholesky(cantelli()):
        def build(self, problem, program):
            np.linalg.cholesky(problem.ambiguity.cov)
            super().build(problem, program)

    with pytest.raises(dro.RuleError, match="(?s)LinAlgError.*(constant entry|samples)") as caught:
        dro.check_rule(Cholesky)
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


def test_it_never_passes_without_evidence():
    class Refuses(cantelli()):
        def obstacle(self, problem):
            return "needs a miracle"

    class Elsewhere(cantelli()):
        sets = (int,)

    with pytest.raises(dro.UnsupportedError, match="(?s)refuses every problem.*needs a miracle"):
        dro.check_rule(Refuses, ambiguity=KNOWN)
    with pytest.raises(dro.UnsupportedError, match="accepts none.*Chance on int.*ambiguity="):
        dro.check_rule(Elsewhere)
    empty = mean_cost(lambda program, room: program.nonnegative(-1.0), SAFE)
    with pytest.raises(dro.UnsupportedError, match="admits no point"):
        dro.check_rule(empty, ambiguity=dro.Gaussian(0, 1), problems=1)


def test_an_evaluators_bound_neither_refutes_nor_confirms(monkeypatch):
    monkeypatch.setattr(evaluation, "_EVALUATORS", list(evaluation._EVALUATORS))
    dro.evaluator(dro.Chance, dro.MomentSet)(lambda problem, x: dro.Evaluation(1.0, exact=False))
    with pytest.raises(dro.UnsupportedError, match="(?s)No point could be decided.*only a bound"):
        dro.check_rule(cantelli(SAFE), model=portfolio())


def test_options_and_a_measure_reach_the_rule():
    class Scaled(cantelli()):
        options = {"share": 1.0}

        def build(self, problem, program):
            super().build(replace(problem, measure=dro.Chance(problem.alpha * self.option(problem, "share"))), program)

    with pytest.raises(dro.RuleError, match="alpha is 0.02"):
        dro.check_rule(Scaled, measure=dro.Chance(0.02), options={"share": 1.01})


@pytest.mark.parametrize(
    ("rule", "keywords", "complaint"),
    [
        ("socp", {}, "subclass of dro.Rule"),
        (dro.Rule, {}, "does not declare method"),
        (cantelli("exact"), {}, "must be a dro.Guarantee"),
        (next(rule for rule in dro.rules() if rule.method == "bisection"), {}, "no counterpart"),
        (cantelli(), {"ambiguity": dro.MomentSet}, "ambiguity"),
        (cantelli(), {"measure": 0.05}, "measure"),
        (cantelli(), {"options": {"eror": 1}}, "no option 'eror'"),
        (cantelli(), {"problems": 0}, "problems"),
        (cantelli(), {"model": portfolio(), "ambiguity": KNOWN}, "either"),
        (cantelli(), {"model": pyo.ConcreteModel()}, "accepts none"),
        (cantelli(), {"model": 3}, "model"),
    ],
)
def test_mistaken_arguments(rule, keywords, complaint):
    with pytest.raises(dro.DROError, match=complaint):
        dro.check_rule(rule, **keywords)


def test_the_manuals_recipes_pass(monkeypatch):
    isolate_rules(monkeypatch)
    monkeypatch.setattr(evaluation, "_EVALUATORS", list(evaluation._EVALUATORS))
    pages, names = sorted((Path(__file__).parents[2] / "docs").glob("*.md")), {}
    page = next(text for text in map(Path.read_text, pages) if "class SumOfDeviations" in text)
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    crude = dro.check_rule(names["SumOfDeviations"], problems=1)
    corner = dro.check_rule(names["WorstMean"], ambiguity=names["Means"]([3, -1], 0.5), problems=1)
    assert crude["confirmed"] == crude["points"] and corner["tight"] == corner["points"]
    names["SumOfDeviations"].guarantee = EXACT
    with pytest.raises(dro.RuleError, match="declare it SAFE"):
        dro.check_rule(names["SumOfDeviations"])


@pytest.mark.parametrize(
    "rule",
    [
        pytest.param(
            rule,
            id=f"{type(rule).__name__}-{rule.method}",
            marks=() if type(rule).__name__ in ("CertainRows", "MomentCone") else pytest.mark.slow,
        )
        for rule in FINITE
    ],
)
def test_the_built_in_rules_pass(rule):
    report = dro.check_rule(rule, problems=1, measure=ONE_MEASURE.get(type(rule).__name__))
    assert sum(report["confirmed"]) >= 0.7 * sum(report["points"])
