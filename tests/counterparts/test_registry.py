import pytest

import pyomo_dro as dro
from tests.support import isolate_rules, level_model, moment_set, optimum


@pytest.fixture
def scratch_registry(monkeypatch):
    isolate_rules(monkeypatch)


def own_rule(name, promise, margin):
    @dro.register_rule
    class Margin(dro.Rule):
        method, measures, sets, guarantee, rank = name, (dro.Chance,), (dro.MomentSet,), promise, 0

        def build(self, problem, program):
            program.nonnegative(-problem.rows.given(problem.ambiguity.mean) - margin)


def test_every_rule_documents_itself():
    for rule in dro.rules():
        assert "Problem:" in rule.__doc__ and rule.result and rule.source, rule


def test_a_users_rule_serves_both_routes_and_auto_stays_exact(scratch_registry):
    exact = optimum(level_model(moment_set(0)))
    own_rule("margin", dro.Guarantee.SAFE, 5)
    for solver in ("dro", "highs"):
        assert optimum(level_model(moment_set(0), method="margin"), solver) == pytest.approx(
            moment_set(0).mean.min() + 5
        )
    assert optimum(level_model(moment_set(0))) == exact


def test_a_wrong_rule_is_never_reported_optimal(scratch_registry):
    own_rule("wrong", dro.Guarantee.EXACT, 0.01)
    m = level_model(moment_set(0), method="wrong")
    with pytest.raises(AssertionError, match="rejected: 'safe' is violated with probability"):
        optimum(m)
    assert m.level.value is None


def test_auto_falls_back_on_another_method(scratch_registry):
    exact = optimum(level_model(moment_set(0)))
    own_rule("wrong", dro.Guarantee.EXACT, 0.01)
    assert optimum(level_model(moment_set(0))) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "scop"}, "'safe'.*no method 'scop'.*'socp', 'lmi'"),
        ({"options": {"max_lmi_ordr": 3}}, "did you mean 'max_lmi_order'"),
    ],
)
def test_unknown_names(keywords, message):
    with pytest.raises(dro.DROError, match=message):
        optimum(level_model(moment_set(0), **keywords))
