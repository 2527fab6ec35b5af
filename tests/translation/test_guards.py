"""Uncertainty is never dropped in silence."""

import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, level_model, moment_set, optimum, reformulated

FORMATS = ["mps", "lp", "nl", "gms", "bar"]
CONSUMERS = ["highs", "appsi_highs", "scip_direct", "scip_persistent", "clarabel", *FORMATS]


def consume(m, consumer, folder):
    if consumer in FORMATS:
        return m.write(str(folder / f"model.{consumer}"))
    return pyo.SolverFactory(consumer).solve(m)


def plain_model():
    m = allocation(moment_set(0))
    m.obj = pyo.Objective(expr=m.x[0])
    return m


@pytest.mark.parametrize("consumer", CONSUMERS)
@pytest.mark.parametrize("segments", [None, [[0], [1, 2]]])
def test_untransformed_chance_constraint(consumer, segments, tmp_path):
    with pytest.raises(dro.NotReformulatedError, match=r"(?s)(?=.*'safe').*dro\.reformulate"):
        consume(level_model(moment_set(0), segments=segments), consumer, tmp_path)


@pytest.mark.parametrize("consumer", [name for name in CONSUMERS if name != "clarabel"])
def test_lmi(consumer, tmp_path):
    m = plain_model()
    m.lmi = dro.LMIConstraint(expr=[[m.x[0], 0.1], [0.1, m.x[1]]])
    with pytest.raises(dro.NotReformulatedError, match="'lmi'.*clarabel"):
        consume(m, consumer, tmp_path)


MISUSES = {
    "coefficient": lambda m: m.add_component("row", pyo.Constraint(expr=cost(m) <= 1)),
    "right side": lambda m: m.add_component("row", pyo.Constraint(expr=m.x[0] <= m.z[0])),
    "objective": lambda m: m.obj.set_value(cost(m)),
    "bound": lambda m: m.x[0].setub(m.z[0]),
}


@pytest.mark.parametrize("consumer", [*CONSUMERS, "dro"])
@pytest.mark.parametrize("misuse", MISUSES)
def test_random_parameter_in_an_ordinary_place(consumer, misuse, tmp_path):
    m = plain_model()
    MISUSES[misuse](m)
    with pytest.raises(dro.NotReformulatedError, match=r"z\[\d\].*dro\.reformulate"):
        consume(m, consumer, tmp_path)
    with pytest.raises(dro.NotReformulatedError):
        reformulated(m)


def test_a_constraint_added_later_stops_a_persistent_solver():
    m, solver = plain_model(), pyo.SolverFactory("highs")
    solver.solve(m)
    m.safe = Chance(expr=cost(m) <= 1, alpha=0.1)
    with pytest.raises(dro.NotReformulatedError):
        solver.solve(m)


@pytest.mark.parametrize("consumer", ["highs", "scip_direct", "mps", "lp", "nl"])
def test_a_deactivated_constraint_is_no_obstacle(consumer, tmp_path):
    m = level_model(moment_set(0), bounds=(-1, 1))
    m.safe.deactivate()
    consume(m, consumer, tmp_path)
    assert optimum(m) == pytest.approx(-1)
