"""Whether an evaluation shows a chance constraint to be violated."""

from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.problems import ChanceBatch, ChanceProblem, Problem
from pyomo_dro.worst_case.evaluation import BatchEvaluation, Evaluation


def chance_violation(problem: Problem, evaluation: Evaluation, slack: float) -> str | None:
    """In words, if a probability passes its alpha by more than the share `slack`."""
    if isinstance(problem, ChanceBatch) and isinstance(evaluation, BatchEvaluation):
        worst = int((evaluation.values / problem.alphas).argmax())  # a NaN counts as the largest
        name, alpha, value = problem.name_of(worst), float(problem.alphas[worst]), float(evaluation.values[worst])
    else:
        assert isinstance(problem, ChanceProblem)
        name, alpha, value = problem.name, problem.alpha, evaluation.value
    # A loose bound, for a constraint too large to evaluate, says nothing against a safe method.
    decisive = evaluation.exact or not isinstance(problem.ambiguity, MOMENT_SETS)
    if decisive and not value <= alpha * (1 + slack):
        return f"'{name}' is violated with probability {value:.6g}, above {alpha:g}"
    return None
