"""The support table and the refusals, confirmed by solving each cell."""

import re

import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.analysis.support import COSTS, MEASURES, example, example_sets
from pyomo_dro.errors import InfiniteRiskError
from tests.support import isolate_rules, solve

FULL = "Expectation", "CVaR", "VaR", "EVaR", "RDU", "CREM"


@pytest.mark.slow
@pytest.mark.parametrize("ambiguity", example_sets())
def test_each_cell_is_what_a_solve_gives(ambiguity):
    for row in (own for own in dro.support_table() if own["set"] == ambiguity):
        for cost in COSTS:
            m, cell = example(row["measure"], ambiguity, cost), (row["measure"], cost)
            if row[cost] == "infinite" and row["measure"] in ("WorstCase", "Robust"):
                assert "is unbounded" in solve(m).solver.message, cell
            elif row[cost] in ("infinite", "no"):
                with pytest.raises(dro.UnsupportedError) as refusal:
                    solve(m)
                assert isinstance(refusal.value, InfiniteRiskError) == (row[cost] == "infinite"), cell
            else:
                m.risk.options = {"samples": 32 if cell[0] == "PEM" else 512} if row[cost] == "estimate" else {}
                solver = (results := solve(m, tol=1e-2)).solver
                # A target may be out of reach, and a solve that proves that has served the cell.
                assert pyo.check_optimal_termination(results) or "out of reach" in solver.message, cell
                assert solver.guarantee == row[cost], cell
                assert solver.components["risk"].method in row["methods"], cell


@pytest.mark.slow
def test_every_usual_measure_has_a_method_or_is_infinite():
    gaps = {(row["measure"], row["set"]) for row in dro.support_table() if "no" in map(row.get, COSTS)}
    unserved = {("VaR", "Independent, bounded"), ("VaR", "DivergencePenalty"), ("CREM", "DivergencePenalty")}
    assert {gap for gap in gaps if gap[0] in FULL} == unserved
    assert dro.support_table().grid().row("Scenarios")["CVaR"] == "exact"
    assert "exact / estimate" in repr(dro.support_table())


@pytest.mark.slow
def test_a_refusal_lists_what_the_table_shows():
    served = {(row["measure"], row["set"]) for row in dro.support_table() if row["linear"] != "no"}
    for ambiguity in ("MomentSet", "DivergenceBall", "DivergencePenalty", "Gaussian", "ProbabilityBounds"):
        with pytest.raises(dro.UnsupportedError) as refusal:
            solve(example("Choquet", ambiguity, "linear"))
        on, of = re.search(r"supported on: (.*?)\. .* supports: (.*?)\.", str(refusal.value)).groups()
        assert set(of.split(", ")) == {measure for measure in MEASURES if (measure, ambiguity) in served}
        assert on == "Scenarios"


@pytest.mark.slow
def test_a_users_rule_for_a_set_of_their_own_gets_a_row(monkeypatch):
    class Mine(dro.Rule):
        method, measures, sets, guarantee = "mine", (dro.CVaR,), (int,), dro.Guarantee.SAFE

    isolate_rules(monkeypatch)
    dro.register_rule(Mine)
    assert dro.support_table()[-1]["methods"] == "mine (safe)"
