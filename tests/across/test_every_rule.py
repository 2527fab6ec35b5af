"""Properties that every registered rule must have, on the models of `benchmarks.families`."""

import math
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import seed as seeded
from hypothesis import strategies as st

import pyomo_dro as dro
from benchmarks.families import Case, families
from pyomo_dro.conic import Cone
from pyomo_dro.planning.methods import choose
from tests.across.checks import check_definition, claim, slack, solved, value
from tests.support import isolate_rules

RULES = {f"{place}-{type(rule).__name__}-{rule.method}": rule for place, rule in enumerate(dro.rules())}
every_rule = pytest.mark.parametrize(
    "rule", [pytest.param(rule, id=name, marks=pytest.mark.slow) for name, rule in RULES.items()]
)


def for_cases(rule, check, examples):
    assert families().get(rule), f"no model in benchmarks/families.py reaches {rule}"

    @seeded(dro.rules().index(rule))
    @settings(
        max_examples=examples, deadline=None, database=None, phases=[Phase.generate], suppress_health_check=HealthCheck
    )
    @given(st.sampled_from(families()[rule]), st.integers(0, 10_000), st.sampled_from([0.2, 0.05, 0.1, 0.3]))
    def run(case, seed, alpha):
        check(rule, replace(case, seed=seed, alpha=alpha, rows=6 if case.method in ("exact", "sos2") else 8))

    run()


def check_routes_and_engines(rule, case):
    _, results = solved(case)
    expected = pytest.approx(value(results), rel=slack(case), abs=slack(case))
    if not rule.iterative:
        _, optimum, _ = claim(rule, case)
        # Where the dro solver has an algorithm of the same name, that may be tighter than the finite form.
        if choose(case.problem()).rule is rule:
            assert optimum == expected
        else:
            assert optimum >= value(results) or optimum == expected
    for engine in ("highs", "clarabel", "scip"):
        if engine == results.solver.engine or (engine == "scip" and Cone.SEMIDEFINITE in rule.cones):
            continue
        try:
            assert value(solved(case, engine=engine)[1]) == expected, engine
        except dro.UnsupportedError as refusal:
            assert f"{engine} cannot take" in str(refusal)


def check_invariance(rule, case):
    _, plain, guarantee = claim(rule, case)
    changes = [{"unit": 1e-4}, {"unit": 1e6}]
    if guarantee != "safe with confidence" and case.method != "sampling":  # its draws depend on the order
        changes.append({"shuffled": True})
    # A raw second moment, and an error relative to the mean cost, depend on the origin.
    if case.ambiguity != "marginal moments":
        changes.append({"shift": 20.0})
    tolerance = 2e-3 if rule.method in ("alternating", "breakpoints") else 2 * slack(case)
    for change in changes:
        twin = replace(case, **change)
        assert claim(rule, twin)[1] / twin.value_unit == pytest.approx(plain, rel=tolerance, abs=tolerance), change


def check_direction(rule, case):
    _, plain, _ = claim(rule, case)
    floor = plain - 2 * slack(case) * max(abs(plain), 1) if math.isfinite(plain) else plain
    if case.ambiguity != "marginal moments":  # whose variance falls as the mean moves out
        assert claim(rule, replace(case, doubt=1.5))[1] >= floor
    # The families' radii are in proportion to alpha, so the doubt makes up for it.
    doubt = 1.25 if case.ambiguity.endswith("ball") else 1.0
    assert claim(rule, replace(case, alpha=case.alpha / 1.25, doubt=doubt))[1] >= floor


@every_rule
def test_the_optimum_agrees_with_the_definition(rule):
    for_cases(rule, check_definition, 4)


@every_rule
def test_routes_and_engines_agree(rule):
    for_cases(rule, check_routes_and_engines, 2)


@every_rule
def test_units_origin_and_order_do_not_matter(rule):
    for_cases(rule, check_invariance, 2)


@every_rule
def test_more_doubt_or_a_smaller_alpha_costs_more(rule):
    for_cases(rule, check_direction, 2)


@pytest.mark.slow
def test_a_rule_without_a_model_fails(monkeypatch):
    class Orphan(dro.Rule):
        method, measures, sets, guarantee = "orphan", (dro.Chance,), (int,), dro.Guarantee.EXACT

    families()
    isolate_rules(monkeypatch)
    dro.register_rule(Orphan)
    with pytest.raises(AssertionError, match="no model"):
        for_cases(dro.rules()[-1], check_definition, 1)


def with_alpha(factor):
    return lambda problem: replace(problem, measure=type(problem.measure)(problem.measure.alpha * factor))


def with_flipped_slopes(problem):
    return replace(problem, rows=replace(problem.rows, slopes=-problem.rows.slopes))


@pytest.mark.parametrize(
    ("case", "mutation"),
    [
        (Case("moments", "chance", method="socp"), with_alpha(1.01)),
        (Case("moments", "chance", method="lmi"), with_alpha(0.99)),
        (Case("marginal moments", "chance", method="linear"), with_flipped_slopes),
        (Case("scenarios", "chance", method="cvar"), with_alpha(4)),
        (Case("Wasserstein 1", "chance", method="mip"), with_alpha(1.01)),
        (Case("KL ball", "CVaR", method="exact", alpha=0.6), with_alpha(0.99)),
        (Case("normal entries", "EVaR", method="conic"), with_alpha(1.01)),
        (Case("range", "CVaR", method="conic", alpha=0.8), with_alpha(1.01)),
    ],
)
def test_the_suite_notices_a_wrong_sign_or_constant(case, mutation, monkeypatch):
    rule = choose(case.problem(), iterative=False).rule
    check_definition(rule, case)
    build = rule.build
    monkeypatch.setattr(rule, "build", lambda problem, program: build(mutation(problem), program))
    with pytest.raises(AssertionError):
        check_definition(rule, case)
