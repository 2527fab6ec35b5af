"""Lifted rules on unbounded supports, against a counterpart that is derived by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro

cp = pytest.importorskip("cvxpy")


def patients(seed, count):
    generator = np.random.default_rng(seed)
    mean = generator.uniform(30, 60, count)
    std = mean * generator.uniform(0.02, 0.3, count)
    return mean, std, mean.sum() + 0.5 * np.linalg.norm(std)


def schedule(mean, std, session, staged=False, cap=np.inf, centred=True):
    count, centre = len(mean), mean * centred
    known = dro.LiftedSet(
        dimension=count,
        auxiliaries=count,
        support=lambda z, u: [z >= 0, (z - centre) ** 2 <= u, u <= cap],
        expectations=lambda z, u: [z == mean, u <= std**2 + (mean - centre) ** 2],
    )
    m = pyo.ConcreteModel()
    m.slot, m.z = pyo.Var(range(count), bounds=(0, None)), dro.RandomParam(range(count), ambiguity=known)
    m.wait = dro.AdaptiveVar(
        range(count),
        depends_on=lambda m, k: [m.z[j] for j in range(k + 1 if staged else count)],
        policy="lifted",
        domain=pyo.NonNegativeReals,
    )
    m.session = pyo.Constraint(expr=sum(m.slot.values()) <= session)
    m.queue = dro.RobustConstraint(
        range(count), rule=lambda m, k: m.wait[k] >= (m.wait[k - 1] if k else 0) + m.z[k] - m.slot[k]
    )
    m.obj = dro.RiskObjective(cost=sum(m.wait.values()) + m.wait[count - 1], measure=dro.Expectation())
    return m


def by_hand(mean, std, session, staged=False):
    """In standardised times w, a wait is `a + b'w + c'w^2`. The S-lemma makes each quadratic's least value a cone."""
    count = len(mean)
    slot, a = cp.Variable(count, nonneg=True), cp.Variable(count)
    b, c = cp.Variable((count, count)), cp.Variable((count, count))
    rows, steps = [cp.sum(slot) <= session], np.eye(count) - np.eye(count, k=-1)
    if staged:
        rows += [own[np.triu_indices(count, 1)] == 0 for own in (b, c)]
    for level, slope, square in ((a, b, c), (steps @ a - mean + slot, steps @ b - np.diag(std), steps @ c)):
        price, depth = cp.Variable((count, count), nonneg=True), cp.Variable((count, count))
        sides = cp.vstack([cp.vec(slope - price, order="C"), cp.vec(square - depth, order="C")])
        rows += [
            cp.SOC(cp.vec(square + depth, order="C"), sides),
            level >= cp.sum(depth, axis=1) + price @ (mean / std),
        ]
    weights = 1.0 + (np.arange(count) == count - 1)
    return cp.Problem(cp.Minimize(weights @ (a + cp.sum(c, axis=1))), rows).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    ("seed", "unit", "staged", "solver"),
    [(0, 1, False, "dro"), (1, 1e-4, True, "dro"), (2, 1e6, False, "dro"), (3, 1, True, "clarabel")],
)
def test_appointments(seed, unit, staged, solver):
    mean, std, session = patients(seed, 4)
    m = schedule(mean * unit, std * unit, session * unit, staged)
    if solver != "dro":
        pyo.TransformationFactory("dro.reformulate").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    assert m.obj.evaluate().value / unit == pytest.approx(by_hand(mean, std, session, staged), rel=1e-5)
    times, wait = np.random.default_rng(0).exponential(mean * unit, (500, 4)), 0
    for k in range(4):
        wait = np.maximum(wait + times[:, k] - m.slot[k].value, 0)
        assert (m.wait[k].at(times) >= wait - 1e-4 * unit).all()
