"""The other methods that could serve a problem, less those that would come to the same."""

from collections.abc import Hashable

from pyomo_dro.algorithms.alternation import Alternation
from pyomo_dro.algorithms.refinement import Refinement
from pyomo_dro.conic import Program, stack
from pyomo_dro.counterparts import Rule
from pyomo_dro.counterparts.chance.row_by_row import RowByRow
from pyomo_dro.errors import DROError
from pyomo_dro.measures.distortions import PiecewiseLinear
from pyomo_dro.planning.methods import Choice
from pyomo_dro.problems import ChanceProblem, Problem

_DIGITS = 9  # to which two counterparts agree if they are the same but for rounding


def distinct_alternatives(choice: Choice) -> list[Rule]:
    """One rule for each method, best first. This builds their counterparts, so only `explain` asks for it."""
    problem, found = choice.problem, dict[str, Rule]()
    seen, tried = {_fingerprint(choice.rule, problem)}, set()
    for rule in choice.alternatives():
        if rule.method not in tried and not _degenerates(rule, problem):
            tried.add(rule.method)
            if (mark := _fingerprint(rule, problem)) is not None and mark not in seen:
                seen.add(mark)
                found[rule.method] = rule
    return list(found.values())


def _degenerates(rule: Rule, problem: Problem) -> bool:
    """Whether it has nothing to split or to refine here, and hands the problem to another method as it is."""
    if isinstance(rule, RowByRow | Alternation):
        return isinstance(problem, ChanceProblem) and len(problem.rows) == 1
    return isinstance(rule, Refinement) and isinstance(getattr(problem.measure, "distortion", None), PiecewiseLinear)


def _fingerprint(rule: Rule, problem: Problem) -> Hashable | None:
    """None for a rule that turns out unable to build its counterpart, as where a big-M lacks a bound."""
    if rule.iterative:
        return rule
    try:
        return _numbers(rule.counterpart(problem))
    except DROError:
        return None


def _numbers(program: Program) -> Hashable:
    rows = stack(run.rows for run in program.constraints)
    matrix, cones = rows.matrix(program.width), tuple((run.cone, run.count) for run in program.constraints if run.count)
    arrays = matrix.data, matrix.indices, rows.constant, program.lower, program.upper, 1 * program.integer
    return (
        cones,
        len(program.nonlinear),
        len(program.sos_constraints),
        *(own.round(_DIGITS).tobytes() for own in arrays),
    )
