import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_dro as dro

Condition = pyo.TerminationCondition


def solve(m, **keywords):
    return pyo.SolverFactory("clarabel").solve(m, **keywords)


def small(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x, m.y, m.w = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(-9, 9))
    m.b = pyo.Param(initialize=0.0, mutable=True)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.obj = pyo.Objective(expr=int(sense) * ((m.x - 1) ** 2 + (m.y - 2) ** 2 + (m.w - 3) ** 2), sense=sense)
    return m


# Each is a body that is at most 0, in Pyomo and in CVXPY. All cut off the point (1, 2, 3).
ROWS = {
    "linear": (lambda x, y, w: x + y + w - 2, lambda x, y, w: x + y + w - 2),
    "ball": (lambda x, y, w: x**2 + y**2 + w**2 - 4, lambda x, y, w: cp.norm(cp.hstack([x, y, w])) - 2),
    "quadratic": (lambda x, y, w: x * x + 2 * x * w + 2 * w**2 - y, lambda x, y, w: (x + w) ** 2 + w**2 - y),
    "cone": (lambda x, y, w: w**2 + x**2 - y**2, lambda x, y, w: cp.norm(cp.hstack([w, x])) - y),
    "shifted cone": (
        lambda x, y, w: (w + 1) ** 2 + 1 - (y + 1) ** 2,
        lambda x, y, w: cp.norm(cp.hstack([w + 1, 1])) - y - 1,
    ),
    "rotated": (lambda x, y, w: w**2 - 2 * x * y, lambda x, y, w: cp.quad_over_lin(w, x) - 2 * y),
    "shifted rotated": (lambda x, y, w: w**2 - x * (y + 1), lambda x, y, w: cp.quad_over_lin(w, x) - y - 1),
    "hyperbola": (lambda x, y, w: 5 - x * y, lambda x, y, w: 5 * cp.inv_pos(x) - y),
    "norm": (lambda x, y, w: pyo.sqrt((w - x) ** 2 + 4) - y, lambda x, y, w: cp.norm(cp.hstack([w - x, 2])) - y),
    "abs": (lambda x, y, w: abs(w - x) + abs(y) - 1, lambda x, y, w: cp.abs(w - x) + cp.abs(y) - 1),
    "exp": (lambda x, y, w: pyo.exp(w) + 2**x - y - 3, lambda x, y, w: cp.exp(w) + cp.exp(math.log(2) * x) - y - 3),
    "log": (lambda x, y, w: w - pyo.log(x + y), lambda x, y, w: w - cp.log(x + y)),
    "exponential cone": (lambda x, y, w: x * pyo.exp(w / x) - y, lambda x, y, w: w + cp.rel_entr(x, y)),
    "entropy": (lambda x, y, w: y * pyo.log(y) + w, lambda x, y, w: w - cp.entr(y)),
    "relative entropy": (lambda x, y, w: y * pyo.log(y / x) + w, lambda x, y, w: w + cp.rel_entr(y, x)),
    "power cone": (
        lambda x, y, w: abs(w) - x**0.25 * y**0.75,
        lambda x, y, w: cp.abs(w) - cp.geo_mean(cp.hstack([x, y]), [1, 3]),
    ),
    "powers": (lambda x, y, w: y**1.5 + w**4 - pyo.sqrt(x), lambda x, y, w: y**1.5 + w**4 - cp.sqrt(x)),
    "quotient": (lambda x, y, w: w**2 / y + 1 / x - 2, lambda x, y, w: cp.quad_over_lin(w, y) + cp.inv_pos(x) - 2),
    "geometric mean": (lambda x, y, w: w - pyo.sqrt(x * y), lambda x, y, w: w - cp.geo_mean(cp.hstack([x, y]))),
}


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.parametrize(("sense", "side"), [(pyo.minimize, 1), (pyo.maximize, 1), (pyo.minimize, -1)])
def test_convex_rows_and_their_duals(name, sense, side):
    ours, theirs = ROWS[name]
    v = cp.Variable(3)
    rows = [theirs(*v) <= 0, v[:2] >= 0]
    expected = cp.Problem(cp.Minimize(cp.sum_squares(v - [1, 2, 3])), rows).solve(solver=cp.CLARABEL)
    m = small(sense)
    body = ours(m.x, m.y, m.w)
    m.row = pyo.Constraint(expr=body <= 0 if side > 0 else -body >= 0)
    assert pyo.check_optimal_termination(solve(m))
    assert int(sense) * pyo.value(m.obj) == pytest.approx(expected, rel=1e-6)
    # Stationarity in w: the objective's gradient is the dual times the body's.
    gradients = [pyo.differentiate(e, wrt=m.w) for e in (m.obj.expr, m.row.body)]
    if gradients[1]:
        assert m.dual[m.row] == pytest.approx(gradients[0] / gradients[1], rel=2e-3)
    assert np.sign(m.dual[m.row]) == -side * int(sense)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_linear_duals_and_reduced_costs_equal_highs(sense):
    found = []
    for solver in ("clarabel", "highs"):
        m = small(sense)
        m.obj.set_value(int(sense) * (m.x + 3 * m.y - m.w))
        m.rows = pyo.ConstraintList()
        for row in (m.x + m.y >= 2, m.w - m.x / 2 == 1, pyo.inequality(-5, m.x - m.y, 8), m.w + m.y <= 40):
            m.rows.add(row)
        pyo.SolverFactory(solver).solve(m)
        found.append([*(m.dual[row] for row in m.rows.values()), m.rc[m.x], m.rc[m.y], m.rc[m.w]])
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_several_cones_of_each_kind():
    """Distinct orders and entries expose a wrong triangle order or scaling: the optimum is a sum of eigenvalues."""
    generator, m = np.random.default_rng(0), pyo.ConcreteModel()
    matrices = {n: (a := generator.normal(0, 0.3, (n, n))) + a.T for n in (3, 4, 5)}
    m.t, m.u, m.v, m.s = (pyo.Var(list(matrices)) for _ in range(4))
    m.lmi = dro.LMIConstraint(list(matrices), rule=lambda m, n: np.eye(n) * m.t[n] - matrices[n])
    m.exp = pyo.Constraint(list(matrices), rule=lambda m, n: pyo.exp(m.t[n] / n) <= m.u[n])
    m.power = pyo.Constraint(list(matrices), rule=lambda m, n: m.v[n] ** (1 / n) >= m.u[n])
    m.norm = pyo.Constraint(list(matrices), rule=lambda m, n: pyo.sqrt(m.v[n] ** 2 + n) <= m.s[n])
    m.obj, m.dual = pyo.Objective(expr=sum(m.s.values())), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(solve(m))
    for n, matrix in matrices.items():
        values, vectors = np.linalg.eigh(matrix)
        assert m.s[n].value == pytest.approx(math.sqrt(math.exp(2 * values[-1]) + n), rel=1e-5)
        dual = m.dual[m.lmi[n]]
        assert dual / np.trace(dual) == pytest.approx(np.outer(vectors[:, -1], vectors[:, -1]), abs=1e-3)


def test_kernel_cones():
    m = pmo.block()
    m.v = pmo.variable_list(pmo.variable(lb=0) for _ in range(4))
    two, three = (pmo.variable(value=value, fixed=True) for value in (2.0, 3.0))
    m.two, m.three = two, three
    m.a = pmo.conic.quadratic(m.v[0], [two, three])
    m.b = pmo.conic.rotated_quadratic(m.v[1], m.v[0], [three])
    m.c = pmo.conic.primal_exponential(m.v[2], two, m.v[0])
    m.d = pmo.conic.primal_power(m.v[3], two, [m.v[0]], 0.5)
    m.obj = pmo.objective(sum(m.v))
    assert pyo.check_optimal_termination(solve(m))
    r = math.sqrt(13)
    assert [v.value for v in m.v] == pytest.approx([r, 4.5 / r, 2 * math.exp(r / 2), 6.5], rel=1e-5)


def test_statuses_leave_values_alone():
    m = small()
    m.w.bounds, m.w.value = (None, None), 7
    m.obj.set_value(m.w)
    assert solve(m).solver.termination_condition == Condition.unbounded
    m.row = pyo.Constraint(expr=m.x**2 + m.y**2 <= -1 + m.x)
    assert solve(m).solver.termination_condition == Condition.infeasible
    assert m.w.value == 7
    assert solve(small(), time_limit=0).solver.termination_condition == Condition.maxTimeLimit
    assert solve(small(), options={"max_iter": 1}).solver.termination_condition == Condition.maxIterations


def test_options_tee_and_deferred_loading(capfd):
    m, solver = small(), pyo.SolverFactory("clarabel")
    m.row = pyo.Constraint(expr=m.w <= 1)
    solver.options["max_iter"] = 77
    results = solver.solve(m, load_solutions=False)
    assert (m.w.value, capfd.readouterr().out) == (None, "")
    m.solutions.load_from(results)
    assert (m.w.value, m.dual[m.row]) == pytest.approx((1, -4), rel=1e-5)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((4, 4))
    solver.solve(m, tee=True)
    assert "max iter = 77" in capfd.readouterr().out
    with pytest.raises(dro.DataError, match="did you mean 'max_iter'"):
        solver.solve(m, options={"maxiter": 3})


@pytest.mark.parametrize(
    "row",
    [
        lambda m: m.x**2 + m.y**2 >= 1,
        lambda m: m.x**2 <= m.w**2,
        lambda m: m.x * m.y <= 1,
        lambda m: m.x**2 == m.y,
        lambda m: m.w**3 <= m.y,
        lambda m: m.w * pyo.exp(m.x / m.w) <= m.y,
        lambda m: m.x**0.7 * m.y**0.7 >= 1,
        lambda m: pyo.sin(m.x) <= 0,
    ],
)
def test_what_is_not_convex_is_refused(row):
    m = small()
    m.row = pyo.Constraint(rule=row)
    with pytest.raises(dro.UnsupportedError, match="'row'"):
        solve(m)


def test_integers_and_bad_matrices_are_refused():
    m = small()
    m.x.domain = pyo.Integers
    with pytest.raises(dro.UnsupportedError, match="integer"):
        solve(m)
    m.x.fix(1)
    assert pyo.check_optimal_termination(solve(m))
    m.lmi = dro.LMIConstraint(expr=[[m.y, m.w], [0, m.y]])
    with pytest.raises(dro.ModelError, match="'lmi'.*not symmetric"):
        solve(m)


def test_an_optimum_far_below_the_size_of_the_costs():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(2, None))
    m.obj = pyo.Objective(expr=(m.x - 1e6) ** 2 + (m.y - 1) ** 2)
    assert pyo.check_optimal_termination(solve(m))
    assert pyo.value(m.obj) == pytest.approx(1, rel=1e-6)


def test_log_sum_exp():
    m, x = pyo.ConcreteModel(), cp.Variable(2)
    m.x = pyo.Var(range(2))
    m.soft = pyo.Constraint(expr=pyo.log(2 * pyo.exp(m.x[0]) + pyo.exp(m.x[1] - m.x[0])) <= 1.5)
    m.obj = pyo.Objective(expr=pyo.log(1 + pyo.exp(m.x[0])) - m.x[1])
    rows = [cp.log_sum_exp(cp.hstack([x[0] + np.log(2), x[1] - x[0]])) <= 1.5]
    assert pyo.check_optimal_termination(pyo.SolverFactory("clarabel").solve(m))
    assert pyo.value(m.obj) == pytest.approx(cp.Problem(cp.Minimize(cp.logistic(x[0]) - x[1]), rows).solve(), abs=1e-6)
