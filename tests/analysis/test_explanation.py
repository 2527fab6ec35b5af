import pyomo.environ as pyo

import pyomo_dro as dro
from tests.support import Chance, level_model, moment_set, printed, reformulated


def test_before_and_after_the_transformation():
    m = level_model(moment_set(0), segments=[[0, 2]])
    before, text = printed(m), dro.explain(m)
    assert printed(m) == before
    for part in (
        "safe",
        "socp",
        "exact",
        "Theorem 1",
        "2 of its 4 entries",
        "cone of dimension 3",
        "clarabel, scip",
        "lmi",
    ):
        assert part in text
    after, others = dro.explain(reformulated(m)).split("also:")
    assert [line for line in after.splitlines() if "safe_counterpart" not in line] == text.split("also:")[
        0
    ].splitlines()
    assert "lmi" in others and "alternating" not in others  # a transformation runs no algorithm


def test_many_members_and_faulty_ones():
    m = level_model(moment_set(0))
    m.many = Chance(range(50), rule=lambda m, i: m.z[0] * m.z[1] <= i, alpha=0.1)
    text = dro.explain(m)
    assert "47 more members" in text and "product of random parameters" in text
    assert dro.explain(m.many[40]).startswith("many[40]")
    assert "no uncertain components" in dro.explain(pyo.ConcreteModel())
