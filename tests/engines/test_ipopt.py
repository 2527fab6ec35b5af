import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import pyomo_dro as dro
from pyomo_dro.engines import ipopt
from tests.support import (
    allocation,
    cost,
    level_model,
    moment_set,
    needs_ipopt,
    optimum,
    polytope,
    risk_model,
    weighted_scenarios,
    weights,
)

D, F = dro.distortions, dro.divergences


def ball(divergence):
    return dro.DivergenceBall(weighted_scenarios(0, 6), divergence, 0.1)


FAMILIES = {
    "moments": lambda: level_model(moment_set(0, gamma1=0.1, gamma2=1.5)),
    "polytope": lambda: level_model(polytope(0)),
    "lmi": lambda: level_model(moment_set(0, 2), segments=[[0], [1]], method="cvar"),
    "density": lambda: level_model(dro.DivergenceBall(dro.Gaussian([0, 0.1], np.eye(2)), F.KL(), 0.05)),
    "exponential": lambda: risk_model(ball(F.KL()), dro.RDU(D.CVaR(0.6), dro.utilities.Exponential(2)), method="exact"),
    "power": lambda: risk_model(ball(F.ChiOrder(3)), dro.CVaR(0.6), method="exact"),
    "cuts": lambda: risk_model(ball(F.Hellinger()), dro.RDU(D.DualPower(2)), method="cutting_plane"),
    "crem": lambda: risk_model(dro.Scenarios(weighted_scenarios(0, 9).samples + 2.95), dro.CREM()),
    "evar": lambda: risk_model(dro.Independent([dro.Normal(0, 1), dro.Uniform(0, 1)]), dro.EVaR(0.1)),
}


@needs_ipopt
@pytest.mark.parametrize("family", FAMILIES)
def test_it_agrees_with_clarabel(family):
    expected = optimum(FAMILIES[family](), engine="clarabel")
    assert optimum(FAMILIES[family](), engine="ipopt") == pytest.approx(expected, rel=1e-5, abs=1e-6)


@needs_ipopt
def test_a_cone_at_its_apex():
    m = level_model(dro.MomentSet([0, 0], np.eye(2)))
    m.total.deactivate()
    assert optimum(m, engine="ipopt") == pytest.approx(0, abs=1e-6)


def wavy(method="auto"):
    m = allocation(weighted_scenarios(1, 8, 2))
    m.risk = dro.Risk(
        payoff=sum((1 + m.z[j]) * pyo.atan(2 * m.x[j]) for j in m.N), measure=dro.CVaR(0.4), method=method
    )
    m.obj = pyo.Objective(expr=m.risk + 0.1 * pyo.sin(m.x[0]) * m.x[1])
    return m


def wavy_optimum():
    scenarios = weighted_scenarios(1, 8, 2)

    def objective(first):
        costs = -(1 + scenarios.samples) @ np.arctan(2 * np.array([first, 1 - first]))
        tail = min(t + scenarios.probabilities @ np.maximum(costs - t, 0) / 0.4 for t in costs)
        return tail + 0.1 * np.sin(first) * (1 - first)

    return optimize.minimize_scalar(objective, bounds=(0, 1), options={"xatol": 1e-10}).fun


@needs_ipopt
@pytest.mark.parametrize("method", ["exact", "cutting_plane"])
def test_auto_takes_it_for_a_nonlinear_model_and_says_local(method):
    m = wavy(method)
    results = pyo.SolverFactory("dro").solve(m)
    assert (results.solver.engine, results.solver.termination_condition) == ("ipopt", "locallyOptimal")
    assert results.problem.lower_bound == -np.inf and "locally" in results.solver.message
    assert pyo.value(m.obj) == pytest.approx(wavy_optimum(), abs=1e-5)


@needs_ipopt
@pytest.mark.parametrize(("start", "end"), [(-1.2, -1), (1.2, 1)])
def test_it_starts_from_the_variables_values(start, end):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.obj = pyo.Objective(expr=(m.x**2 - 1) ** 2)
    optimum(m)
    assert m.x.value == pytest.approx(end, abs=1e-6)


@needs_ipopt
def test_an_lmi_beside_a_nonlinear_objective():
    def build():
        m = level_model(moment_set(0, 2), segments=[[0], [1]], method="cvar")
        m.obj.set_value(m.level + pyo.sin(m.x[0]))
        return m

    found = optimum(m := build())
    for first in np.clip([weights(m)[0] - 0.05, weights(m)[0] + 0.05], 0, 1):
        (fixed := build()).x[0].fix(first)
        assert found <= optimum(fixed, engine="clarabel") + 1e-5


def test_without_it_scip_takes_over_and_a_request_says_how_to_install(monkeypatch):
    monkeypatch.setattr(ipopt, "is_installed", lambda: False)
    m = allocation(moment_set(0, 2))
    m.risk = dro.Risk(cost=cost(m), measure=dro.CVaR(0.3))
    m.obj = pyo.Objective(expr=m.risk + pyo.sin(3 * m.x[0]))
    results = pyo.SolverFactory("dro").solve(m)
    assert (results.solver.engine, results.solver.termination_condition) == ("scip", "optimal")
    with pytest.raises(dro.DROError, match=r'pip install -e ".+\[ipopt\]"'):
        optimum(m, engine="ipopt")
