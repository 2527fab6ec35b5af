"""Seeded two-stage models on polyhedra and 1-norm balls, and their optima from one program over all the vertices."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_dro as dro

SETS = "box", "budget", "polytope", "flat", "degenerate", "intersection", "auxiliaries"
BOX = dro.Box([0, 1, 2], [4, 3, 7])
CORNERS = np.array(list(itertools.product(*zip(BOX.lower, BOX.upper, strict=True))))
PRICE, LATE = np.array([1.0, 1.5, 0.5]), np.array([3.0, 1.0, 2.0])


def shop(known=BOX, policy="full", **keywords):
    """Stock is bought now or later, and there are at most 4 late units in all."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(3), ambiguity=known)
    m.x = pyo.Var(range(3), bounds=(0, 10))
    m.y = dro.AdaptiveVar(range(3), **{"depends_on": m.z, "policy": policy, "bounds": (0, None), **keywords})
    m.meet = dro.RobustConstraint(range(3), rule=lambda m, i: m.x[i] + m.y[i] >= m.z[i] - m.z[(i + 1) % 3] / 2)
    m.late = dro.RobustConstraint(expr=sum(m.y.values()) <= 4)
    m.now, m.later = (pyo.Expression(expr=sum(a[i] * v[i] for i in m.x)) for a, v in ((PRICE, m.x), (LATE, m.y)))
    return m


def vertices(matrix, bound):
    found, size = [], matrix.shape[1]
    for rows in map(list, itertools.combinations(range(len(matrix)), size)):
        if abs(np.linalg.det(matrix[rows])) > 1e-9:
            point = np.linalg.solve(matrix[rows], bound[rows])
            found += [point] if (matrix @ point <= bound + 1e-9).all() else []
    return np.array(found)[np.unique(np.round(found, 9) + 0.0, axis=0, return_index=True)[1]]


def polyhedron(kind, rng, shift, unit):
    """The set of `shift + unit * z`, and the vertices in z."""
    size = len(unit)
    cube, signs = np.vstack([np.eye(size), -np.eye(size)]), np.array(list(itertools.product((1, -1), repeat=size)))
    widths, budget = rng.uniform(0.3, 1, size) * (rng.random(size) > 0.15), rng.choice([0, 0.4, 1, 1.5, 2, 2.7, 9])
    if kind == "box":
        return dro.Box(shift - unit * widths, shift + unit * widths), np.unique(signs * widths, axis=0)
    if kind == "budget":
        corners = vertices(np.vstack([cube, signs]), np.append(np.ones(2 * size), np.full(len(signs), budget)))
        return dro.Budget(shift, unit * widths, budget), corners * widths
    rows, ends = rng.normal(size=(3, size)), rng.uniform(0.2, 1, 3)
    if kind == "flat":
        rows, ends = np.vstack([rows, -rows[0]]), np.array([0.05, *ends[1:], -0.05]) * [abs(rows[0]).max(), 1, 1, 1]
        ends[3] = -ends[0]
        ends[1:3] += abs(rows[1:3]).sum(axis=1) * 0.05
    if kind == "degenerate":
        rows = np.vstack([signs[::2], signs[:1] * 2, cube[:1], cube[:1]])
        ends = np.array([1] * len(signs[::2]) + [2, 1, 50.0])
    matrix, bound = np.vstack([cube, rows]), np.append(np.ones(2 * size), ends)
    if kind in ("polytope", "flat", "degenerate"):
        return dro.Polytope(matrix / unit, bound + matrix @ (shift / unit)), vertices(matrix, bound)
    corners = vertices(np.vstack([matrix, signs]), np.append(bound, np.full(len(signs), 1.6)))
    if kind == "intersection":
        return dro.Budget(shift, unit, 1.6) & dro.Polytope(rows / unit, ends + rows @ (shift / unit)), corners

    def rule(z, u):
        own = [(z[k] - shift[k]) / unit[k] for k in range(size)]
        sizes = [side * own[k] <= u[k] for k in range(size) for side in (1, -1)] + [u[k] <= 1 for k in range(size)]
        cuts = [dot(row, own) <= end for row, end in zip(rows, ends, strict=True)]
        return [*sizes, *cuts, sum(u[k] for k in range(size)) <= 1.6, u[size] >= u[0]]

    return dro.ConvexSet(dimension=size, auxiliaries=size + 1, rule=rule), corners


def dot(numbers, terms):
    return sum(float(number) * term for number, term in zip(numbers, terms, strict=True) if number)


@dataclass
class Case:
    """The rows are `later @ y + (1, z) @ now @ (1, x) <= 0`, and the cost is `prices @ y + (1, z) @ costs @ (1, x)`.

    The Pyomo model is the same in other units. A ball has `samples`, and is measured by a mixture of CVaRs.
    """

    later: np.ndarray
    now: np.ndarray
    equal: np.ndarray
    prices: np.ndarray
    costs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    known: object
    points: np.ndarray
    shift: np.ndarray
    units: dict
    samples: np.ndarray | None = None
    radius: float = 0.0
    tails: tuple = ((1.0, 1.0),)

    @property
    def measure(self):
        if self.samples is None:
            return dro.WorstCase()
        if len(self.tails) == 1:
            return dro.Expectation() if self.tails[0][0] == 1 else dro.RDU(dro.distortions.CVaR(self.tails[0][0]))
        knots = [0, *(tail for tail, _ in self.tails)]
        heights = [sum(weight * min(knot / tail, 1) for tail, weight in self.tails) for knot in knots]
        return dro.RDU(dro.distortions.PiecewiseLinear(np.column_stack([knots, heights])))

    def model(self, policy="full"):
        m, units = pyo.ConcreteModel(), self.units
        m.x = pyo.Var(range(len(self.integer)), bounds=lambda _, j: (0, 5 * units["x"][j]))
        for j in np.flatnonzero(self.integer):
            m.x[j].domain = pyo.Integers
        m.z = dro.RandomParam(range(len(self.shift)), ambiguity=self.known)
        ends = (np.array([self.lower, self.upper]) * units["y"]).T.tolist()
        bounds = {j: tuple(end if np.isfinite(end) else None for end in own) for j, own in enumerate(ends)}
        m.y = dro.AdaptiveVar(range(len(ends)), depends_on=m.z, policy=policy, bounds=bounds)
        x, y = [1, *(m.x[j] / units["x"][j] for j in m.x)], [m.y[j] / units["y"][j] for j in m.y]
        z = [1, *((m.z[k] - self.shift[k]) / units["z"][k] for k in range(len(self.shift)))]

        def total(later, now):
            return dot(later, y) + sum(entry * dot(row, x) for entry, row in zip(z, now, strict=True) if row.any())

        rows = [unit * total(*own) for unit, *own in zip(units["rows"], self.later, self.now, strict=True)]
        rule = {i: row == 0 if self.equal[i] else row <= 0 for i, row in enumerate(rows)}
        m.rows = dro.RobustConstraint(range(len(rows)), rule=rule)
        m.cost = pyo.Expression(expr=units["cost"] * total(self.prices, self.costs))
        m.obj = dro.RiskObjective(cost=m.cost, measure=self.measure)
        return m

    def optimum(self, x=None, points=None):
        """In the model's unit, with the first stage at x if that is given. It is infinite where there is none."""
        points = self.points if points is None else points
        count, first, eye = len(points), len(self.integer), sparse.eye_array
        full = np.column_stack([np.ones(count), points])
        now, costs = np.einsum("pk,ikj->pij", full, self.now).reshape(-1, first + 1), full @ self.costs
        rows = sparse.hstack([now[:, 1:], sparse.kron(eye(count), self.later)])
        cost = sparse.csr_array(sparse.hstack([costs[:, 1:], sparse.kron(eye(count), self.prices[None, :])]))
        picks, others, objective, least = self._largest(count) if self.samples is None else self._transport(points)
        matrix = sparse.block_array([[rows, None], [picks @ cost, others]], format="csr")
        ends = np.append(-now[:, 0], -picks @ costs[:, 0])
        equal = np.append(np.tile(self.equal, count), np.zeros(picks.shape[0], dtype=bool))
        lower = np.concatenate([np.zeros(first) if x is None else x, np.tile(self.lower, count), least])
        upper = np.concatenate([np.full(first, 5) if x is None else x, np.tile(self.upper, count), least])
        upper[-len(least) :] = np.inf
        given = {
            "constraints": LinearConstraint(matrix, np.where(equal, ends, -np.inf), ends),
            "bounds": Bounds(lower, upper),
            "integrality": np.pad(self.integer & (x is None), (0, len(lower) - first)),
            "options": {"mip_rel_gap": 1e-9},
        }
        found = milp(np.pad(objective, (rows.shape[1], 0)), **given)
        if found.status == 0:
            return found.fun * self.units["cost"]
        return -np.inf if milp(np.zeros(len(lower)), **given).status == 0 else np.inf

    def _largest(self, count):
        return sparse.eye_array(count), -np.ones((count, 1)), np.ones(1), np.array([-np.inf])

    def _transport(self, points):
        """The variables are the price of distance, a share for each sample, thresholds, and the excesses over them."""
        count, samples, eye = len(points), len(self.samples), sparse.eye_array
        tails, weights = np.array(self.tails).T
        distances = (np.abs(points - self.samples[:, None]) @ self.units["z"]).reshape(-1, 1) / self.units["z"].max()
        excesses = sparse.kron(np.ones((samples, 1)), sparse.kron((weights / tails)[None, :], eye(count)))
        others = sparse.block_array(
            [
                [None, None, -sparse.kron(eye(len(tails)), np.ones((count, 1))), -eye(count * len(tails))],
                [-distances, -sparse.kron(eye(samples), np.ones((count, 1))), None, excesses],
            ]
        )
        picks = sparse.vstack([eye(count)] * len(tails) + [sparse.csr_array((samples * count, count))])
        objective = np.concatenate(
            [[self.radius], np.full(samples, 1 / samples), weights, np.zeros(count * len(tails))]
        )
        return picks, others, objective, np.array([0] + [-np.inf] * (samples + len(tails)) + [0] * count * len(tails))


def seeded(seed, kind=None, odd_units=False, chain=0.0):
    """With a `chain`, some later decisions must each be that many times the one before, in a corner of the set."""
    rng = np.random.default_rng(seed)
    kind = kind or SETS[seed % len(SETS)]
    size, first, height, width = (int(rng.integers(*ends)) for ends in ((2, 5), (1, 4), (2, 6), (2, 6)))
    size = min(size, 3) if kind in ("ball", "intersection", "auxiliaries") else size

    def table(*shape, share=0.6):
        return np.round(rng.normal(size=shape), 2) * (rng.random(shape) < share)

    later, now, costs = table(height, width), np.zeros((height, size + 1, first + 1)), np.zeros((size + 1, first + 1))
    later[np.arange(height), rng.integers(width, size=height)] = rng.choice([-1, 1], height)
    now[:, 0], now[:, 1:, 0] = table(height, first + 1) - 0.5, table(height, size)
    now[:, 1:, 1:] = table(height, size, first, share=rng.choice([0, 0.2])) / 3
    costs[0, 1:], costs[1:] = rng.uniform(0.1, 2, first), table(size, first + 1, share=rng.choice([0, 0.4]))
    equal, prices = rng.random(height) < rng.choice([0, 0.3]), rng.uniform(0.1, 3, width) * (rng.random() > 0.05)
    lower, upper = rng.choice([0, 0, 0, -2, -np.inf], width), rng.choice([np.inf, np.inf, 1.5, 4], width)
    prices *= np.where(np.isinf(lower), rng.choice([-1, 0, 0.2], width), 1)
    if rng.random() < 0.4:  # complete recourse
        later, prices = np.hstack([later, np.eye(height), -np.eye(height)]), np.append(prices, [9.0] * 2 * height)
        lower, upper = np.append(lower, np.zeros(2 * height)), np.append(upper, np.full(2 * height, np.inf))

    def powers(count, low=-4, high=6):
        return 10.0 ** (rng.integers(low, high + 1, count) * odd_units)

    unit = powers(1) * powers(size, -1, 1)
    shift, ball = unit * rng.choice([0, 3, 1e4 if odd_units else 10]), {}
    if kind == "ball":
        samples = np.clip(np.round(rng.uniform(-1.2, 1.2, (rng.integers(1, 5), size)), 2), -1, 1)
        radius = rng.choice([0, 0.01, 0.2, 0.7, 1e3])
        tails = [((1.0, 1.0),), ((0.3, 1.0),), ((0.2, 0.3), (0.6, 0.3), (1.0, 0.4))][rng.integers(3)]
        known = dro.WassersteinBall(shift + unit * samples, radius * unit.max(), 1, shift - unit, shift + unit)
        grid = [point for own in samples for point in itertools.product(*((-1, entry, 1) for entry in own))]
        points, ball = np.unique(grid, axis=0), {"samples": samples, "radius": radius}
        ball["tails"] = tails
    else:
        known, points = polyhedron(kind, rng, shift, unit)
    if chain:
        slope, rows = rng.normal(size=size), np.zeros((3, size + 1, first + 1))
        rows[0, 1:, 0], rows[0, 0, :2] = slope, (-(points @ slope).max() + rng.choice([0.1, 1, 30]) / chain, -1 / chain)
        later = sparse.block_diag([later, chain * np.eye(3, k=-1) - np.eye(3)]).toarray()
        now, equal = np.vstack([now, rows]), np.append(equal, [False] * 3)
        prices, lower = np.append(prices, [0, 0, rng.choice([1, 1 / chain])]), np.append(lower, np.zeros(3))
        upper = np.append(upper, [np.inf, np.inf, rng.choice([np.inf, chain / 50])])
    integer = rng.random(first) < rng.choice([0, 0, 0.7])
    units = {"z": unit, "x": np.where(integer, 1, powers(first)), "y": powers(len(prices)), "cost": powers(1)[0]}
    units["rows"] = powers(len(later))
    return Case(later, now, equal, prices, costs, lower, upper, integer, known, points, shift, units, **ball)


def require_agreement(case):
    """The solve agrees with the vertices, and so does the evaluation of another first stage."""
    m, best, unit = case.model(), case.optimum(), case.units["cost"]
    results = pyo.SolverFactory("dro").solve(m, load_solutions=False)
    expected = {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "optimal")
    assert str(results.solver.termination_condition) == expected
    assert np.isinf(best) or results.problem.upper_bound == pytest.approx(best, rel=2e-6, abs=1e-6 * unit)
    for j in m.x:
        m.x[j].value = case.units["x"][j]
    if best > -np.inf:
        found, value = m.obj.evaluate(), case.optimum(np.ones(len(m.x)))
        assert found.exact and found.value == pytest.approx(value, rel=2e-6, abs=1e-6 * unit)
        assert bool(found.infeasible) == np.isinf(value)
