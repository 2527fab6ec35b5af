"""A solved case of `benchmarks.families`, held against the definition."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from benchmarks.families import CONSTRAINTS
from pyomo_dro.ambiguity import CONTINUOUS_SETS
from pyomo_dro.problems.projections import is_law
from tests.support import reformulated


def solved(case, rewritten=False, **keywords):
    m = reformulated(case.build()) if rewritten else case.build()
    results = pyo.SolverFactory("dro").solve(m, **keywords)
    assert results.solver.termination_condition in ("optimal", "locallyOptimal", "infeasible"), results.solver.message
    return m, results


def value(results):
    return math.inf if results.solver.termination_condition == "infeasible" else results.problem.upper_bound


def claim(rule, case):
    """The model as the rule solved it, and the optimum that it claims. A finite form goes unchecked to a solver."""
    m, results = solved(case, rewritten=rule is not None and not rule.iterative)
    return m, value(results), results.solver.guarantee


def slack(case):
    if is_law(case.known) and case.choice().stated:
        return 3e-2  # a tenth or so of the costs' deviation
    is_refined = case.method == "piecewise" and isinstance(case.known, CONTINUOUS_SETS)
    return 3e-4 if case.measure == "Prelec" or is_refined else 2e-5


def holds(m, case, level):
    """Whether the definition allows this level for the present decisions, and whether that answer is exact."""
    if case.measure not in CONSTRAINTS:
        found = m.obj.evaluate()
        return found.value <= level, found.exact
    m.level.value = level
    found = m.safe.evaluate()
    return found.value <= (0 if case.measure == "robust" else case.alpha * (1 + 1e-6)), found.exact


def other_decisions(case):
    generator = np.random.default_rng(case.seed)
    if case.shape == "binary":
        return [generator.permutation(np.arange(case.size) < 2).astype(float) for _ in range(4)]
    return generator.dirichlet(np.full(case.size, 3.0), 4)


def check_definition(rule, case):
    m, optimum, guarantee = claim(rule, case)
    margin = slack(case) * max(abs(optimum), 1) if math.isfinite(optimum) else 0
    if math.isfinite(optimum) and guarantee != "relaxation":
        allowed, exact = holds(m, case, optimum + margin)
        assert allowed or (not exact and case.measure == "chance"), "the solution is not safe"
    if guarantee in ("exact", "relaxation"):
        level = min(optimum - margin, 1e3)
        if math.isfinite(optimum):
            assert not holds(m, case, level)[0], "a lower level is allowed at the solution"
        for x in other_decisions(case):
            m.x.set_values(dict(enumerate(x)))
            assert not holds(m, case, level)[0], "other decisions do better"
    if case.method == "auto":
        return
    # Whatever the rule does, an exact method must lie on the right side of it.
    _, best = solved(replace(case, method="auto"))
    if best.solver.guarantee == "exact":
        assert guarantee == "relaxation" or optimum >= value(best) - 2 * margin
        assert guarantee not in ("exact", "relaxation") or optimum <= value(best) + 2 * margin
