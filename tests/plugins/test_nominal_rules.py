import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_dro as dro
from tests.recourse import HIGH, LOW, PRICE, inventory, inventory_optimum
from tests.support import optimum, reformulated, solve

MEAN = (LOW + HIGH) / 2


def nominal(m, **keywords):
    pyo.TransformationFactory("dro.nominal").apply_to(m, **keywords)
    return m


@pytest.mark.parametrize("policy", ["affine", "piecewise"])
@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_rules_become_constants_and_come_back(solver, policy):
    m, sums = inventory(policy=policy), np.tril(np.ones((3, 3)))
    robust = optimum(m)
    best = linprog(PRICE, np.vstack([sums, -sums]), [*(9 + sums @ MEAN), *(-sums @ MEAN)], bounds=(0, 12))
    nominal(m).dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory(solver).solve(m)
    assert pyo.value(m.obj) == pytest.approx(best.fun) and list(m.order.at(HIGH).values()) == pytest.approx(best.x)
    assert m.stock[2].evaluate().value == pytest.approx((HIGH - MEAN).sum())
    assert m.dual[m.stock[2]] == pytest.approx(-best.ineqlin.marginals[5])
    m.stock.activate()
    with pytest.raises(dro.ModelError, match="Activate every component"):
        solve(m)
    m.obj.activate()
    assert optimum(m) == pytest.approx(robust)


@pytest.mark.parametrize("order", ["solve", "then reformulate", "reformulate first"])
def test_a_nominal_objective_beside_robust_rows_keeps_the_rules(order):
    m = inventory()
    if order == "reformulate first":
        reformulated(m, targets=m.stock)
    nominal(m, targets=m.obj)
    assert optimum(m, "dro" if order == "solve" else "highs") == pytest.approx(inventory_optimum(mean=MEAN))


def test_equalities_and_random_bounds():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=dro.Box(2, 4))
    m.y = dro.AdaptiveVar(range(2), depends_on=m.z, bounds=(0, 2 * m.z))
    m.c = dro.RobustConstraint(expr=m.y[0] + m.y[1] == 3 * m.z)
    m.obj = dro.RiskObjective(cost=m.y[0], measure=dro.WorstCase())
    assert optimum(nominal(m), "highs") == pytest.approx(3) and pyo.value(m.y[1]) == pytest.approx(6)
