"""The global search for the worst outcome, where local searches and guessed bounds fail."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.worst_case.recourse import spaces
from pyomo_dro.worst_case.recourse.search import OutcomeSearch
from tests.polyhedral_recourse import polyhedron, require_agreement, seeded
from tests.support import optimum

SIZE = 10
SIGNS = np.where(np.arange(SIZE) % 3, -1.0, 1.0)


@pytest.fixture
def only_integers(monkeypatch):
    """No points are listed, and local searches start only from the mean."""
    monkeypatch.setattr(spaces, "_MOST_LISTED", 0)
    monkeypatch.setattr(OutcomeSearch, "starts", lambda self, *_: self.space.origins[:1])


@pytest.mark.parametrize(
    ("seed", "keywords"),
    [
        *((seed, {"odd_units": True}) for seed in range(14, 21)),
        *((seed, {"chain": 100}) for seed in (21, 22, 23, 24)),
        *((seed, {"kind": "ball"}) for seed in (6, 7, 10)),
    ],
)
def test_seeded_models(seed, keywords, only_integers):
    require_agreement(seeded(seed, **keywords))


def corner(kind, shift, depth):
    """`excess` is `depth` at one of 1,024 corners, and far below 0 at the others."""
    m, cube = pyo.ConcreteModel(), np.vstack([np.eye(SIZE), -np.eye(SIZE)])
    box = dro.Box(np.full(SIZE, shift - 1.0), shift + 1)
    m.z = dro.RandomParam(range(SIZE), ambiguity=box if kind == "box" else dro.Polytope(cube, 1 + shift * cube.sum(1)))
    m.x, m.y = pyo.Var(bounds=(1, 2)), dro.AdaptiveVar(range(3), depends_on=m.z, policy="full", bounds=(0, None))
    m.excess = pyo.Expression(expr=sum(SIGNS[k] * (m.z[k] - shift) for k in m.z) - SIZE + depth)
    m.usual = dro.RobustConstraint(expr=m.y[2] >= sum(m.z[k] - shift for k in m.z))
    m.room = dro.RobustConstraint(expr=m.y[2] <= 50 + m.z[0] - shift)
    return m


@pytest.mark.parametrize("kind", ["box", "polytope"])
@pytest.mark.parametrize(("shift", "steep", "fixed_cost"), [(0, 1e4, 1e7), (1e5, 1e4, 1), (1e5, 1e6, 1e7)])
def test_steep_corner_that_no_scaling_flattens(kind, shift, steep, fixed_cost, only_integers):
    m = corner(kind, shift, 0.01)
    m.lead = dro.RobustConstraint(expr=m.y[0] - m.y[1] >= m.excess)
    m.follow = dro.RobustConstraint(expr=m.y[1] >= (1 - 1 / steep) * m.y[0])
    m.obj = dro.RiskObjective(cost=fixed_cost * m.x + m.y[0] + m.y[2], measure=dro.WorstCase())
    assert optimum(m) == pytest.approx(fixed_cost + 0.01 * steep, rel=1e-6)


@pytest.mark.parametrize("kind", ["box", "polytope"])
@pytest.mark.parametrize("shift", [0, 1e5])
def test_rare_corner_without_recourse(kind, shift, only_integers):
    m = corner(kind, shift, 1e-3)
    m.tight = dro.RobustConstraint(expr=m.y[0] + m.excess <= m.x - 1)
    m.obj = dro.RiskObjective(cost=m.x + m.y[0] + m.y[2], measure=dro.WorstCase())
    assert optimum(m) == pytest.approx(1.001 + SIZE, abs=1e-6)
    m.x.value = 1
    found = m.obj.evaluate()
    assert found.infeasible and found.value == np.inf
    assert found.distribution.points[0] == pytest.approx(shift + SIGNS, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_listed_points_are_the_vertices_of_a_budget_set(seed):
    known, corners = polyhedron("budget", np.random.default_rng(seed), np.zeros(3), np.ones(3))
    listed, slopes = spaces.space_of(known).listed(0), np.random.default_rng(0).normal(size=(3, 500))
    assert (listed @ slopes).max(axis=0) == pytest.approx((corners @ slopes).max(axis=0))
    assert len(listed) == spaces.space_of(known).size
