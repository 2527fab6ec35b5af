"""Seeded two-stage linear models on scenarios, as Pyomo models and as extensive forms in CVXPY."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro


class TwoStage:
    """`(W + z0 V) y + (T + z1 U) x >= h + H z`, with the first row an equality, at the cost `c x + (q + z2 r) y + g z`.

    Without `complete` recourse, y is bounded so tightly that many a first stage leaves some scenario without one.
    """

    def __init__(self, seed, size=25, random="rhs", complete=True, integer=False, unit=1.0):
        generator, (rows, first, later) = np.random.default_rng(seed), (4, 3, 6)
        self.z, self.integer, self.unit = generator.uniform(-1, 1, (size, 3)), integer, unit
        self.p = generator.dirichlet(np.full(size, 3.0))
        self.W = np.hstack([np.eye(rows), -np.eye(rows, 1), generator.uniform(-1, 1, (rows, later - rows - 1))])
        self.T, self.H = generator.uniform(0.2, 1, (rows, first)), generator.uniform(-1.5, 1.5, (rows, 3))
        self.U = generator.uniform(-0.15, 0.15, (rows, first)) * ("technology" in random)
        self.V = generator.uniform(-0.2, 0.2, (rows, later)) * (self.W != 0) * ("recourse" in random)
        self.r = generator.uniform(-0.5, 0.5, later) * ("cost" in random)
        self.h, self.g = generator.uniform(4, 8, rows), generator.uniform(-1, 1, 3)
        self.c, self.q = generator.uniform(1, 3, first), generator.uniform(0.7, 3, later)
        self.top = np.where(np.arange(later) == rows, np.inf, np.inf if complete else 2.0)

    def model(self, measure, ambiguity=None, target=0.0):
        m, unit = pyo.ConcreteModel(), self.unit
        m.z = dro.RandomParam(range(3), ambiguity=ambiguity or self.scenarios())
        m.x = pyo.Var(range(3), bounds=(0, 20), domain=pyo.Integers if self.integer else pyo.Reals)
        m.y = dro.AdaptiveVar(range(6), depends_on=m.z, bounds=lambda m, j: (0, self.top[j] * unit))

        def dot(fixed, varying, entry, variables):
            return sum(
                (a + b * entry if b else a) * variables[j] for j, (a, b) in enumerate(zip(fixed, varying, strict=True))
            )

        def row(m, i):
            supply = dot(self.W[i], self.V[i], m.z[0], m.y) + unit * dot(self.T[i], self.U[i], m.z[1], m.x)
            demand = unit * (self.h[i] + m.z @ self.H[i])
            return supply >= demand if i else supply == demand

        m.meet = dro.RobustConstraint(range(4), rule=row)
        now = sum(self.c[j] * m.x[j] for j in m.x) + m.z @ self.g - target
        m.cost = pyo.Expression(expr=unit * now + dot(self.q, self.r, m.z[2], m.y))
        m.obj = dro.RiskObjective(cost=m.cost, measure=measure)
        return m

    def scenarios(self):
        return dro.Scenarios(self.z, self.p)

    def extensive(self):
        """The first stage, the cost of each scenario, and the constraints, for a unit of 1."""
        x, y, z = cp.Variable(3, integer=self.integer), cp.Variable((len(self.z), 6), nonneg=True), self.z
        supply = y @ self.W.T + cp.multiply(z[:, [0]], y @ self.V.T)
        supply += cp.outer(np.ones(len(z)), self.T @ x) + cp.outer(z[:, 1], self.U @ x)
        gaps = supply - (self.h + z @ self.H.T)
        costs = self.c @ x + z @ self.g + y @ self.q + cp.multiply(z[:, 2], y @ self.r)
        tops = [y[:, j] <= top for j, top in enumerate(self.top) if top < np.inf]
        return x, costs, [x >= 0, x <= 20, gaps[:, 0] == 0, gaps[:, 1:] >= 0, *tops]

    def cvar(self, costs, alpha):
        level = cp.Variable()
        return level + self.p @ cp.pos(costs - level) / alpha

    def least(self, risk):
        _, costs, constraints = self.extensive()
        problem = cp.Problem(cp.Minimize(risk(costs)), constraints)
        options = {"solver": "HIGHS", "mip_rel_gap": 1e-9} if self.integer else {"solver": "CLARABEL"}
        return problem.solve(**options)
