"""Deterministic models, and their robust optimum by an enumeration of vertices that uses nothing of the library."""

import itertools
from io import StringIO

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_dro as dro

ROBUSTIFY = pyo.TransformationFactory("dro.robustify")
TOWNS, DEMAND = ["york", "hull", "bath"], np.array([20.0, 30.0, 25.0])
SPREAD = np.array([5.0, 10.0, 8.0])
BUILDING = {"north": 3.0, "south": 4.0}
FARE = dict(zip(itertools.product(BUILDING, TOWNS), [1.0, 2.0, 6.0, 5.0, 3.0, 1.0], strict=True))
BOX = dro.Box(DEMAND - SPREAD, DEMAND + SPREAD)
BUDGET = dro.Budget(DEMAND, SPREAD, 1)


def corners(lower, upper):
    return np.array(list(itertools.product(*zip(lower, upper, strict=True))), dtype=float)


def spikes(center, deviation):
    """The vertices of a budget set whose budget is 1."""
    return np.concatenate([center + np.diag(deviation), center - np.diag(deviation)])


def transport():
    m = pyo.ConcreteModel()
    m.I, m.J = pyo.Set(initialize=list(BUILDING)), pyo.Set(initialize=TOWNS)
    m.demand = pyo.Param(m.J, initialize=dict(zip(TOWNS, DEMAND, strict=True)), mutable=True)
    m.size = pyo.Var(m.I, bounds=(0, 70))
    m.ship = pyo.Var(m.I, m.J, domain=pyo.NonNegativeReals)
    m.land = pyo.Constraint(expr=sum(m.size.values()) <= 130)
    m.supply = pyo.Constraint(m.I, rule=lambda m, i: sum(m.ship[i, :]) <= m.size[i])
    m.meet = pyo.Constraint(m.J, rule=lambda m, j: sum(m.ship[:, j]) >= m.demand[j])
    building = sum(BUILDING[i] * m.size[i] for i in m.I)
    m.cost = pyo.Objective(expr=building + sum(FARE[k] * m.ship[k] for k in m.ship))
    return m


def solved(m, solver="dro"):
    """The optimal value of the active objective, which is minimised."""
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    if solver != "dro":
        pyo.TransformationFactory("dro.reformulate").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return pyo.value(objective)


def printed(m):
    stream = StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()


def refused(m, match, *arguments, **keywords):
    """The message, after checking that the model is as it was."""
    before = printed(m)
    with pytest.raises(dro.DROError, match=match) as caught:
        ROBUSTIFY.apply_to(m, *arguments, **keywords)
    assert printed(m) == before
    return str(caught.value)


def by_vertices(m, uncertain, vertices, adaptive=(), sees=None, mean=False):
    """The least worst cost, or mean cost, with affine rules and with every row and bound stated at each vertex.

    A maximised objective counts with a minus. `sees` gives the positions of the entries that a variable sees.
    """
    count, rules, columns = len(vertices), {id(variable) for variable in adaptive}, {}
    rows, lower, upper, whole = [], [], [], set()

    def state(expression, point, least, most, extra=()):
        form, row = generate_standard_repn(expression), dict(extra)
        assert form.is_linear()
        for factor, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            seen = () if id(variable) not in rules else range(len(point)) if sees is None else sees(variable)
            for key, weight in [(None, 1.0), *((k, point[k]) for k in seen)]:
                row[columns.setdefault((id(variable), key), count + 1 + len(columns))] = factor * weight
            if variable.is_integer():
                whole.add(columns[id(variable), None])
        rows.append(row)
        lower.append(-np.inf if least is None else least - form.constant)
        upper.append(np.inf if most is None else most - form.constant)

    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    for number, point in enumerate(vertices):
        for parameter, value in zip(uncertain, point, strict=True):
            parameter.set_value(float(value))
        for constraint in m.component_data_objects(pyo.Constraint, active=True):
            state(constraint.body, point, constraint.lb, constraint.ub)
        for variable in m.component_data_objects(pyo.Var):
            if not variable.fixed:
                state(variable, point, variable.lb, variable.ub)
        state(int(objective.sense) * objective.expr, point, None, 0.0, {number if mean else count: -1.0})
    matrix = np.zeros((len(rows), count + 1 + len(columns)))
    for place, row in enumerate(rows):
        matrix[place, list(row)] = list(row.values())
    cost = np.zeros(matrix.shape[1])
    cost[slice(count) if mean else count] = 1 / count if mean else 1
    integrality = [column in whole for column in range(len(cost))]
    constraints, options = LinearConstraint(matrix, lower, upper), {"mip_rel_gap": 0}
    result = milp(cost, constraints=constraints, integrality=integrality, bounds=Bounds(), options=options)
    assert result.success, result.message
    return result.fun
