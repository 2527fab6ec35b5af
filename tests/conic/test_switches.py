import itertools

import numpy as np
import pytest
from scipy import optimize

from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.switches import Switches
from pyomo_dro.engines import ENGINES


def gated(big, capped, seed=0):
    """Three flows near 1, behind a switch, an inverted switch and a pair of switches."""
    generator, program = np.random.default_rng(seed), Program()
    x, y = program.variables(3, lower=0), program.variables(3, "", 0, 1, True)
    program.nonnegative(stack([big * y[0], big * (1 - y[1]), big * (y[0] + y[2])]) - x + generator.uniform(0, 0.3, 3))
    (program.zero if capped else program.nonnegative)(x.sum() - 2)
    program.objective = generator.uniform(0, 3, 3) @ x + generator.uniform(-1, 3, 3) @ y
    return program


def enumerated(program):
    rows, costs = program.constraints[0].rows, program.objective.matrix(6).toarray()[0]
    values = []
    for y in itertools.product([0, 1], repeat=3):
        bounds = [(0, min(room, 5)) for room in rows.at(np.append(np.zeros(3), y))]
        found = optimize.linprog(costs[:3], A_eq=np.ones((1, 3)), b_eq=[2], bounds=bounds)
        values += [found.fun + costs[3:] @ y] if found.success else []
    return min(values)


@pytest.mark.parametrize(("big", "generous"), [(100, 0), (1e7, 4)])
def test_only_a_big_m_far_beyond_its_flows_is_generous(big, generous):
    assert Switches(gated(big, False)).generous().sum() == generous


@pytest.mark.parametrize("seed", range(5))
def test_both_rewrites_keep_the_optimum(seed):
    switches = Switches(gated(1e7, True, seed))
    tight, expected = switches.tightened(), pytest.approx(enumerated(switches.program), abs=1e-6)
    assert tight.constraints[0].rows.magnitude() < 3
    assert ENGINES["highs"].solve(tight).objective == expected
    assert ENGINES["scip"].solve(switches.as_indicators(switches.generous())).objective == expected
