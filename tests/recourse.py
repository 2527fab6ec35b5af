"""A small inventory with decision rules, and its optimum from an LP over the corners of its box."""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import pyomo_dro as dro

LOW, HIGH, PRICE = np.array([4.0, 2.0, 6.0]), np.array([8.0, 9.0, 11.0]), np.array([1.0, 3.0, 2.0])
CORNERS = np.array(list(itertools.product(*zip(LOW, HIGH, strict=True))))


def inventory(unit=1.0, ambiguity=None, measure=None, method="auto", **keywords):
    """Each order sees the demand of the periods before it. The stock stays between 0 and `room`."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, 2)
    m.room = pyo.Param(initialize=9 * unit, mutable=True)
    m.d = dro.RandomParam(m.T, ambiguity=ambiguity or dro.Box(LOW * unit, HIGH * unit))
    seen = {t: [m.d[s] for s in range(t)] for t in m.T}
    m.order = dro.AdaptiveVar(m.T, depends_on=seen, bounds=(0, 12 * unit), method=method, **keywords)
    stock = [sum(m.order[s] - m.d[s] for s in range(t + 1)) for t in m.T]
    m.stock = dro.RobustConstraint(m.T, rule={t: pyo.inequality(0, stock[t], m.room) for t in m.T}, method=method)
    cost = sum(PRICE[t] * m.order[t] for t in m.T)
    m.obj = dro.RiskObjective(cost=cost, measure=measure or dro.WorstCase(), method=method)
    return m


def inventory_optimum(points=CORNERS, room=9.0, mean=None):
    """The least largest cost of affine orders at these points, or the least cost at the `mean`."""

    def orders(d):
        return np.array([[1, 0, 0, 0, 0, 0, 0], [0, 1, d[0], 0, 0, 0, 0], [0, 0, 0, 1, d[0], d[1], 0]], dtype=float)

    level, rows, sides = np.eye(7)[6], [], []
    for d in points:
        own, stock = orders(d), np.cumsum(orders(d), axis=0)
        rows += [*own, *-own, *stock, *-stock, PRICE @ own - level]
        sides += [12] * 3 + [0] * 3 + [*(room + np.cumsum(d)), *-np.cumsum(d), 0]
    return linprog(level if mean is None else PRICE @ orders(mean), rows, sides, bounds=(None, None)).fun


def sharing(ambiguity, **keywords):
    """Three generators share a load of two random parts. It has no objective."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(2), ambiguity=ambiguity)
    m.p = dro.AdaptiveVar(range(3), depends_on=m.z, **keywords)
    m.balance = dro.RobustConstraint(expr=sum(m.p.values()) == m.z[0] + m.z[1])
    m.fuel = pyo.Expression(expr=m.p[0] + 2 * m.p[1] + 3 * m.p[2])
    return m
