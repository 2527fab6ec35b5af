"""Models with exact recourse on scenarios, and their extensive forms written by hand in CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from tests.support import Chance, optimum

DEMANDS = np.array([[2, 1.0], [5, 3], [3, 6], [8, 4], [6, 7]])
PATHS = np.array([[1, 1, 2], [1, 1, 5], [1, 4, 3], [3, 2, 2], [3, 2, 6], [3, 5, 1.0]])
TAIL = 0.37


def extensive(m, solver="dro"):
    return optimum(m, solver, **({"decomposition": "extensive"} if solver == "dro" else {}))


def newsvendor(known=None, measure=None, most=None, target=0):
    """Buy `x` of two goods now, and what is missing later."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(2), ambiguity=known or dro.Scenarios(DEMANDS))
    m.x = pyo.Var(range(2), bounds=(0, 10))
    m.extra = pyo.Param(initialize=0, mutable=True)
    m.y = dro.AdaptiveVar(range(2), depends_on=m.z, policy="full", bounds=(0, most))
    m.meet = dro.RobustConstraint(range(2))
    for i in range(2):
        m.meet[i] = m.x[i] + m.y[i] >= m.z[i] + m.extra
    cost = m.x[0] + 1.2 * m.x[1] + 3 * m.y[0] + 4 * m.y[1]
    m.obj = dro.RiskObjective(cost=cost - target, measure=measure or dro.Expectation())
    return m


def newsvendor_costs(x, demands=DEMANDS):
    return np.dot(x, [1, 1.2]) + np.maximum(demands - x, 0) @ [3, 4]


def stock(measure=None, most=20):
    """Buy `x` now, and `y[t]` after the demand of period t."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(3), ambiguity=dro.Scenarios(PATHS))
    m.x = pyo.Var(bounds=(0, 10))
    m.price = pyo.Param(initialize=3, mutable=True)
    seen = {t: [m.z[s] for s in range(t + 1)] for t in range(3)}
    m.y = dro.AdaptiveVar(range(3), depends_on=seen, policy="full", bounds=(0, most))
    m.meet = dro.RobustConstraint(range(3))
    for t in range(3):
        m.meet[t] = m.x + sum(m.y[s] - m.z[s] for s in range(t + 1)) >= 0
    cost = m.x + 1.1 * m.y[0] + 1.5 * m.y[1] + m.price * m.y[2]
    m.obj = dro.RiskObjective(cost=cost, measure=measure or dro.Expectation())
    return m


def stock_optimum(x=None, price=3, most=20, paths=PATHS, sees=(1, 2, 3), tail=1.0, weight=0.0, limit=None):
    """Of the CVaR at `tail`, plus `weight` times the mean last purchase, which is at most `limit`."""
    now, y, size = cp.Variable(bounds=[0, 10]), cp.Variable(paths.shape, bounds=[0, most]), len(paths)
    rows = [now + cp.cumsum(y - paths, axis=1) >= 0] + ([] if x is None else [now == x])
    for t, count in enumerate(sees):
        rows += [y[i, t] == y[j, t] for i in range(size) for j in range(i) if (paths[i] == paths[j])[:count].all()]
    level, last = cp.Variable(), cp.sum(y[:, 2]) / size
    risk = level + cp.sum(cp.pos(now + y @ [1.1, 1.5, price] - level)) / (size * tail)
    return cp.Problem(cp.Minimize(risk + weight * last), rows + ([] if limit is None else [last <= limit])).solve(
        "HIGHS"
    )


@dataclass
class Seeded:
    """A tree with repeated and impossible scenarios, information that need not be nested, and random coefficients.

    A linear function is a matrix, with a row for 1 and each random entry, and a column for 1 and each variable.
    """

    seed: int
    kind: str
    has_rule: bool = False

    def __post_init__(self):
        draw = np.random.default_rng(self.seed)
        self.points = draw.integers(0, 3, (7, 3)).astype(float)
        self.p = np.append(draw.dirichlet(np.ones(6)), 0)
        self.seen = [sorted(draw.choice(3, draw.integers(1, 4), replace=False).tolist()) for _ in range(3)]
        self.is_integer = self.seed % 3 == 0
        self.functions = draw.integers(-2, 3, (6, 4, 6)).astype(float)
        self.functions[:, 1:] *= draw.random((6, 3, 6)) < 0.3
        self.functions[:, 1:, -1] *= not self.has_rule
        self.functions[:2, 0, 0] -= 6

    def model(self):
        m, known = pyo.ConcreteModel(), dro.Scenarios(self.points, self.p)
        ball = dro.DivergenceBall(known, dro.divergences.Variation(), 0.2)
        m.z = dro.RandomParam(range(3), ambiguity=ball if self.kind == "ball" else known)
        m.x = pyo.Var(range(2), bounds=(-2, 3), initialize=0)
        seen, domain = [[m.z[i] for i in own] for own in self.seen], pyo.Integers if self.is_integer else pyo.Reals
        m.u = dro.AdaptiveVar(depends_on=seen[0], policy="full", bounds=(-3, 1 + m.z[0]))
        m.v = dro.AdaptiveVar(depends_on=seen[1], policy="full", bounds=(-3, 4), domain=domain)
        m.w = dro.AdaptiveVar(depends_on=seen[2], policy="affine" if self.has_rule else "full", bounds=(-3, 4))
        left, right = [1, *m.z.values()], [1, *m.x.values(), m.u, m.v, m.w]
        f = [sum(float(A[i, j]) * left[i] * right[j] for i, j in np.argwhere(A)) for A in self.functions]
        m.rows = dro.RobustConstraint(range(2), rule=lambda m, i: f[i] + i * abs(f[5]) / 4 <= 0)
        cost, measures = f[2] + dro.maximum(f[3], f[4]), {"tail": dro.CVaR(TAIL), "worst": dro.WorstCase()}
        costs = [cost, f[5]] if self.kind == "list" else cost
        m.obj = dro.RiskObjective(cost=costs, measure=measures.get(self.kind, dro.Expectation()))
        if self.kind == "limit":
            m.risk = dro.Risk(cost=f[5], measure=dro.CVaR(TAIL))
            m.limit = pyo.Constraint(expr=m.risk <= 1)
        if self.kind == "chance":
            m.safe = Chance(expr=[f[5] <= 0, dro.maximum(f[4], f[3]) <= 3], alpha=TAIL)
        return m

    def optimum(self, first=None):
        kept = (self.p > 0) | (self.kind == "ball")
        x, slopes, p = cp.Variable(2), cp.Variable(1 + len(self.seen[2])), self.p[kept]
        nodes, table, rows = {}, [], [x >= -2, x <= 3] if first is None else [x == first]
        for z in self.points[kept]:
            keys = [(k, *z[own]) for k, own in enumerate(self.seen)]
            y = [nodes.setdefault(key, cp.Variable(integer=self.is_integer and key[0] == 1)) for key in keys]
            y[2] = slopes @ np.append(1, z[self.seen[2]]) if self.has_rule else y[2]
            rows += [cp.hstack(y) >= -3, cp.hstack(y) <= [1 + z[0], 4, 4]]
            table.append(np.append(1, z) @ self.functions @ cp.hstack([1, x, *y]))
        f, level, fails = cp.vstack(table).T, cp.Variable(), cp.Variable(len(p), boolean=True)
        rows, cost = [*rows, f[0] <= 0, f[1] + cp.abs(f[5]) / 4 <= 0], f[2] + cp.maximum(f[3], f[4])

        def tail(values, alpha=TAIL):
            return level + p @ cp.pos(values - level) / alpha

        more = {
            "limit": [tail(f[5]) <= 1],
            "chance": [f[5] <= 200 * fails, cp.maximum(f[3], f[4]) <= 3 + 200 * fails, p @ fails <= TAIL],
        }
        objectives = {
            "tail": tail(cost),
            "worst": cp.max(cost),
            "ball": 0.1 * cp.max(cost) + 0.9 * tail(cost, 0.9),
            "list": cp.maximum(p @ cost, p @ f[5]),
        }
        problem = cp.Problem(cp.Minimize(objectives.get(self.kind, p @ cost)), rows + more.get(self.kind, []))
        with np.errstate(invalid="ignore"):
            return problem.solve("HIGHS", mip_rel_gap=0)


KINDS = "mean", "tail", "worst", "ball", "list", "limit", "chance"
