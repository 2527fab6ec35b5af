import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.plugins import block_writer
from pyomo_dro.translation.origins import origin_of

COUNT = 8
SETS = {
    "moments": lambda: dro.MomentSet([1, 2, 1.5], [[0.04, 0.01, 0], [0.01, 0.16, 0], [0, 0, 0.01]]),
    "normal": lambda: dro.Gaussian([1, 2, 1.5], np.diag([0.04, 0.16, 0.01])),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(block_writer, "_LEAST_BATCH", 2)


def row(m, i):
    """Cones, absolute values and linear rows, the last two in one batch."""
    if i % 4 < 2:
        return m.z[i % 3] * m.x[i] + m.z[(i + 1) % 3] * m.y[i] >= m.b
    return m.z[0] * m.x[i] + m.y[i] >= m.b if i % 4 == 2 else m.z[1] + m.b <= m.x[i] + m.y[i] / 2 - m.y[0] / 9


def supplies(ambiguity="moments", unit=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(COUNT), bounds=(0, None)), pyo.Var(range(COUNT), bounds=(0, unit))
    m.z, m.b = dro.RandomParam(range(3), ambiguity=SETS[ambiguity]()), pyo.Param(initialize=5 * unit, mutable=True)
    m.c = dro.DistributionallyRobustChanceConstraint(range(COUNT), rule=row, alpha={i: 0.1 + i / 50 for i in m.x})
    m.obj = pyo.Objective(expr=pyo.quicksum((i + 1) * (m.x[i] + m.y[i] / 10) for i in m.x))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def reformulated(m, **keywords):
    pyo.TransformationFactory("dro.reformulate").apply_to(m, **keywords)
    return m


def answer(m, solver="clarabel"):
    pyo.SolverFactory(solver).solve(m)
    return [pyo.value(m.obj), *(m.dual[member] for member in m.c.values())]


@pytest.mark.parametrize(("ambiguity", "unit"), [("moments", 1), ("normal", 1e3)])
def test_a_batch_has_the_optimum_and_the_prices_of_its_members(ambiguity, unit, monkeypatch):
    monkeypatch.setattr(block_writer.BlockWriter, "_draft", None)  # every member is in a batch
    together = reformulated(supplies(ambiguity, unit))
    monkeypatch.undo()
    alone = reformulated(supplies(ambiguity, unit))
    assert answer(together) == pytest.approx(answer(alone), rel=1e-3)
    assert [member.evaluate().value for member in together.c.values()] == pytest.approx(
        list(together.c.alpha.values()), rel=1e-3
    )
    for ours, theirs in zip(together.c.values(), alone.c.values(), strict=True):
        first, second = (origin_of(dro.counterpart_of(member)).summary for member in (ours, theirs))
        assert replace(first, size="") == replace(second, size="")  # alone, an absolute value gets a variable


def test_each_member_keeps_its_own_block(caplog):
    m = reformulated(supplies())
    assert list(dro.counterpart_of(m.c)) == list(range(COUNT))
    for member in m.c.values():
        written = list(dro.counterpart_of(member).component_data_objects((pyo.Var, pyo.Constraint)))
        assert written and all(dro.source_of(own) is member for own in written)
    assert "second-order cone" in str(dro.explain(m.c[0])) and "1 linear row" in str(dro.explain(m.c[3]))
    dro.counterpart_of(m.c[1]).deactivate()
    m.c[4].alpha = 0.3
    pyo.SolverFactory("clarabel").solve(m)
    assert m.x[1].value == pytest.approx(0, abs=1e-5) and m.x[0].value > 1
    assert "'c[4].alpha' changed" in caplog.text and "c[5]" not in caplog.text
    m.b.value = 6
    pyo.SolverFactory("clarabel").solve(m)
    assert "'b' changed after 'c[5]'" in caplog.text


def test_members_are_rewritten_again_beside_the_others():
    m, fresh = reformulated(supplies()), supplies()
    for i in (0, 1, 4):
        m.c[i].activate()
        m.c[i].alpha = fresh.c[i].alpha = 0.3
    expected = pytest.approx(answer(reformulated(fresh)), rel=1e-3)
    assert sorted(dro.counterpart_of(reformulated(m).c)) == list(range(COUNT))
    # The first block, in which the shared index sets were made, is gone.
    assert answer(m.clone()) == expected
    m.c.rule, m.c._alpha_rule = None, None
    assert answer(pickle.loads(pickle.dumps(m))) == expected


def test_a_failure_beside_a_batch_changes_nothing():
    m = supplies()
    m.bad = dro.DistributionallyRobustChanceConstraint(expr=m.z[0] * m.x[0] >= 1, alpha=0.1, method="none")
    before = list(m.component_map())
    with pytest.raises(dro.DROError, match="'bad'"):
        reformulated(m)
    assert list(m.component_map()) == before and all(member.active for member in m.c.values())


def test_a_batch_gets_copies_of_variables_that_are_tiny_beside_their_rows(monkeypatch):
    def model():
        m = pyo.ConcreteModel()
        m.open, m.x = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3), bounds=(0, None))
        m.share = pyo.Var(bounds=(0, 1))
        m.z = dro.RandomParam(range(3), ambiguity=dro.MomentSet([3e9] * 3, 1e16 * np.eye(3)))
        m.c = dro.DistributionallyRobustChanceConstraint(
            range(3), rule=lambda m, i: m.x[i] + 1e9 * (m.share + m.open[i]) >= m.z[i], alpha=0.1
        )
        m.obj = pyo.Objective(expr=sum(m.x[i] + 5e8 * m.open[i] for i in m.x) + 1e9 * m.share)
        return m

    m = reformulated(model())
    assert all(dro.counterpart_of(member).component("multiple_link") is not None for member in m.c.values())
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.obj) == pytest.approx(3 * (3.3e9 - 2e9 + 5e8) + 1e9)
