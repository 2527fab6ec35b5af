"""One portfolio under each iterative method for convex models, with the risk as the objective or under a limit."""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from pyomo_dro.algorithms import Context, Progress
from pyomo_dro.engines import Settings
from pyomo_dro.planning.plan import make_plan
from pyomo_dro.translation.reader import read_model

RETURNS = np.random.default_rng(3).normal([0.5, 0.6, 0.9, 0.1, 0.7], [0.3, 0.4, 0.9, 0.5, 0.6], (60, 5))
MOMENTS = dro.MomentSet(RETURNS.mean(axis=0), np.cov(RETURNS.T))
BALL = dro.DivergenceBall(dro.Scenarios(RETURNS[:20]), dro.divergences.KL(), 0.05)
SMOOTH = dro.RDU(dro.distortions.DualPower(2), dro.utilities.Exponential(1.0))
THREE_PIECES = dro.CREM(dro.utilities.PiecewiseLinear([2, 1, 0], [0, 0, 1]))
CASES = {
    "cuts": (BALL, SMOOTH, "cutting_plane"),
    "cuts without a ball": (dro.Scenarios(RETURNS), dro.EVaR(0.2), "cutting_plane"),
    "piecewise": (dro.Scenarios(RETURNS[:20]), SMOOTH, "piecewise"),
    "exchange": (MOMENTS, dro.CREM(envelope=dro.envelopes.Reciprocal()), "exchange"),
    "deferred rows": (
        dro.WassersteinBall(RETURNS, 0.3, norm=2, lower=RETURNS.min(axis=0) - 0.5),
        dro.CVaR(0.2),
        "conic",
    ),
    "bisection": (MOMENTS, dro.CREM(), "bisection"),
    "parametric": (MOMENTS, dro.CREM(), "parametric"),
    "enumerative": (MOMENTS, THREE_PIECES, "enumerative"),
}


def portfolio(case, budget=1.0, cap=0.5, floor=0.05, limit=None, most=None):
    ambiguity, measure, method = CASES[case]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=lambda m, j: (floor if j == 3 else 0, most))
    m.r = dro.RandomParam(range(5), ambiguity=ambiguity)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == budget)
    m.cap = pyo.Constraint(expr=m.x[0] + m.x[1] <= cap)
    m.risk = dro.Risk(payoff=m.r @ m.x - 0.2, measure=measure, method=method)
    if limit is None:
        m.obj = pyo.Objective(expr=m.risk)
    else:
        m.limit = pyo.Constraint(expr=m.risk <= limit)
        m.obj = pyo.Objective(expr=np.array([1, 1.1, 2, 0.1, 0.5]) @ list(m.x.values()), sense=pyo.maximize)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def task_of(m):
    reading = read_model(m)
    return make_plan(reading.program, [(own.problem, columns) for own, columns in reading.uncertain]).task


def context(engine=None, wants_duals=False, callback=None, **settings):
    own = Settings(**settings)
    return Context(engine, own, Progress(own.deadline, callback=callback), wants_duals)
