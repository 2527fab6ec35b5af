import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, reformulated
from tests.trees import DEMANDS, PATHS, newsvendor, newsvendor_costs, stock, stock_optimum

MEASURES = pytest.mark.parametrize(
    ("measure", "of"),
    [(dro.Expectation(), np.mean), (dro.WorstCase(), np.max), (dro.CVaR(0.2), np.max)],
    ids=["mean", "worst", "tail"],
)
MEAN_OPTIMUM = min(newsvendor_costs(x).mean() for x in np.ndindex(9, 9))


@MEASURES
def test_the_references_are_the_plan_for_the_mean_and_the_plan_for_each_outcome(measure, of):
    m = newsvendor(measure=measure)
    planned, informed = dro.value_of_stochastic_solution(m), dro.value_of_perfect_information(m)
    assert planned.reference == pytest.approx(of(newsvendor_costs(DEMANDS.mean(axis=0))))
    assert informed.reference == pytest.approx(of(DEMANDS @ [1, 1.2]))
    assert float(planned) + float(informed) == pytest.approx(planned.reference - informed.reference)
    assert m.x[0].value is None


def test_a_tree_after_a_transformation():
    m, totals, best = reformulated(stock()), PATHS.sum(axis=1), stock_optimum()
    assert dro.value_of_stochastic_solution(m).value == pytest.approx(stock_optimum(totals.mean()) - best)
    assert dro.value_of_perfect_information(m).value == pytest.approx(best - (totals + 0.1 * (totals > 10)).mean())


def test_a_profit_with_an_integer_first_stage():
    m = newsvendor(dro.Scenarios(DEMANDS - 0.1))
    m.x.domain = pyo.Integers
    m.later = dro.Risk(cost=3 * m.y[0] + 4 * m.y[1], measure=dro.Expectation())
    m.obj.deactivate()
    m.profit = pyo.Objective(expr=50 - m.x[0] - 1.2 * m.x[1] - m.later, sense=pyo.maximize)
    costs = np.array([newsvendor_costs(x, DEMANDS - 0.1) for x in np.ndindex(10, 10)])
    found = dro.value_of_perfect_information(m)
    assert (found.optimum, found.reference) == pytest.approx((50 - costs.mean(1).min(), 50 - costs.min(0).mean()))
    assert found.value == pytest.approx(found.reference - found.optimum)


def test_a_variable_that_the_nominal_model_lacks():
    m = newsvendor(dro.Scenarios(DEMANDS[:4]))
    m.bet = pyo.Var(bounds=(0, 1))
    m.obj.set_value(m.obj.entries[0] + (m.z[0] - 4.5) * m.bet)
    expected = newsvendor_costs([4.5, 3.5], DEMANDS[:4]).mean()
    assert dro.value_of_stochastic_solution(m, load_solutions=False).reference == pytest.approx(expected)


def test_a_nominal_plan_without_a_recourse_is_infinitely_bad():
    found = dro.value_of_stochastic_solution(newsvendor(most=2))
    assert (found.value, found.optimum) == (np.inf, pytest.approx(MEAN_OPTIMUM))


def test_what_has_no_value_is_refused():
    m = newsvendor(most=2)
    m.rare = Chance(expr=m.y[0] <= 0, alpha=0.3)
    with pytest.raises(dro.UnsupportedError, match="chance constraint"):
        dro.value_of_perfect_information(m)
    m.x.setub(1)
    with pytest.raises(dro.SolverError, match="Infeasible"):
        dro.value_of_stochastic_solution(m)
    m.obj.deactivate()
    with pytest.raises(dro.ModelError, match="no objective"):
        dro.value_of_stochastic_solution(m)
