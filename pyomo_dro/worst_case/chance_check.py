"""Whether an evaluation shows that a chance constraint is violated."""

from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.evaluation import Evaluation


def chance_violation(problem: ChanceProblem, evaluation: Evaluation, slack: float) -> str | None:
    """In words, if the probability passes alpha by more than the share `slack`."""
    alpha, value = problem.measure.alpha, evaluation.value
    # A loose bound, for a constraint too large to evaluate, says nothing against a safe method.
    decisive = evaluation.exact or not isinstance(problem.ambiguity, MOMENT_SETS)
    if decisive and not value <= alpha * (1 + slack):
        return f"'{problem.name}' is violated with probability {value:.6g}, above {alpha:g}"
    return None
