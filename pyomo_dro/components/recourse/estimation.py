"""`evaluate()` from fresh draws, for a member whose later decisions were solved on a sample."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.ambiguity.sampling import Sampling
from pyomo_dro.components.recourse.stages import Stages
from pyomo_dro.measures import Robust, WorstCase
from pyomo_dro.problems import ChanceProblem, RiskProblem
from pyomo_dro.translation.origins import logger
from pyomo_dro.translation.uncertain import Reading
from pyomo_dro.worst_case.estimates import estimate
from pyomo_dro.worst_case.evaluation import Evaluation

_LEAST = 16  # draws in a small sample
_UNSEEN = 3  # over the number of draws: what none of them shows may have this probability, at 95%

Judge = Callable[[Reading, Any, bool], Evaluation]
"""The evaluation on some scenarios. If it is lenient, one without a recourse costs what comes closest to one."""


def later_estimate(reading: Reading, stages: Stages, sampling: Sampling, judge: Judge) -> Evaluation:
    """A rare outcome without a recourse is counted, but makes a risk infinite only if the solve's draws have one too.

    On an unbounded support nearly every model has such outcomes, as where a normal demand is negative.
    """
    if (current := stages.fresh_draws(sampling)) is not None:  # a limit asks for this risk while another is judged
        return judge(reading, current, True)
    problem, found, sizes = reading.problem, list[Evaluation](), list[int]()

    def value_on(draws: Any) -> float:
        with stages.on_fresh(sampling, draws):
            found.append(judge(reading, draws, True))
        sizes.append(len(getattr(draws, "center", draws)))
        return found[-1].value

    # An estimate takes 16 times this many draws. Linear programs that share bases cost little beside the solve.
    is_cheap = all(own.is_separable and own.is_linear and own.is_continuous for own in stages.sampled_by(sampling))
    result = estimate(sampling, value_on, max(sampling.size // (2 if is_cheap else 8), _LEAST))  # type: ignore[arg-type]
    missed = sum(own.infeasible for own in found)
    if isinstance(problem.measure, Robust | WorstCase):  # a sample gives only a lower bound on the largest value
        result = replace(max(found, key=float), exact=False)
    elif isinstance(problem, ChanceProblem) and result.interval is not None:
        low, high = np.clip(result.interval, (0, _UNSEEN / sum(sizes)), 1).tolist()
        result = replace(result, interval=(low, high))
    if missed and isinstance(problem, RiskProblem):
        if judge(reading, sampling.draws, True).infeasible:
            return Evaluation(np.inf, True, infeasible=missed)
        logger.warning(
            f"In {missed:,} of {sum(sizes):,} fresh draws, no later decisions meet the constraints. The estimate of "
            f"'{problem.name}' takes those that come closest. To cover every outcome, add a costly way out, such as a "
            "shortage, or bound the distribution."
        )
    return replace(result, infeasible=missed)
