from itertools import combinations

import pytest

from benchmarks.families import Case
from tests.support import optimum


@pytest.mark.parametrize(
    "case",
    [
        Case("Hellinger ball", "expectation", "binary", "exact", alpha=1e-3),
        Case("weighted KL ball", "CVaR", "binary", "exact", alpha=0.5, rows=20),
        Case("CressieRead ball", "CVaR", "binary", "exact", alpha=0.4, unit=1e4),
        Case("moments with margins", "CVaR", "binary", "lmi", seed=8, alpha=0.0013, rows=18, size=5),
    ],
    ids=lambda case: case.ambiguity,
)
def test_binaries_with_cones_against_every_choice(case):
    m, risks = case.build(), []
    for chosen in combinations(m.x, 2):
        m.x.set_values({j: int(j in chosen) for j in m.x})
        risks.append(m.obj.evaluate().value)
    assert optimum(m) == pytest.approx(min(risks), rel=2e-6)
