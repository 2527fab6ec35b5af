"""`evaluate()` from fresh draws, for a member whose later decisions were solved on a sample."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.ambiguity.sampling import Sampling
from pyomo_dro.ambiguity.tree import tree_of
from pyomo_dro.components.recourse.reading import read_members, stages_in
from pyomo_dro.components.recourse.stages import Stages
from pyomo_dro.measures import Robust, WorstCase
from pyomo_dro.problems import ChanceProblem, RiskProblem
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.translation.adaptive_term import as_evaluated
from pyomo_dro.translation.uncertain import Reading
from pyomo_dro.worst_case.estimates import estimate
from pyomo_dro.worst_case.evaluation import Evaluation
from pyomo_dro.worst_case.recourse.growth import why_later_infinite

_LEAST = 16  # draws in a small sample
_QUICK = 256  # paths of a tree that is solved in no time
_UNSEEN = 3  # over the number of draws: what none of them shows may have this probability, at 95%

Judge = Callable[[Reading, Any, bool], Evaluation]
"""The evaluation on some scenarios. If it is lenient, one without a recourse costs what comes closest to one."""


def later_estimate(reading: Reading, stages: Stages, sampling: Sampling, judge: Judge) -> Evaluation:
    """A rare outcome without a recourse is counted, but makes a risk infinite only if the solve's draws have one too.

    On an unbounded support nearly every model has such outcomes, as where a normal demand is negative.
    """
    if (current := stages.fresh_draws(sampling)) is not None:  # a limit asks for this risk while another is judged
        return judge(reading, current, True)
    if _is_infinite(reading, stages):
        return Evaluation(np.inf, False)
    problem, found, sizes = reading.problem, list[Evaluation](), list[int]()

    def value_on(draws: Any) -> float:
        with stages.on_fresh(sampling, draws):
            found.append(judge(reading, draws, True))
        sizes.append(len(tree_of(draws)))
        return found[-1].value

    result = estimate(sampling, value_on, _small_size(sampling.size, stages.sampled_by(sampling)))  # type: ignore[arg-type]
    missed = sum(own.infeasible for own in found)
    if isinstance(problem.measure, Robust | WorstCase):  # a sample gives only a lower bound on the largest value
        result = replace(max(found, key=float), exact=False)
    elif isinstance(problem, ChanceProblem) and result.interval is not None:
        low, high = np.clip(result.interval, (0, _UNSEEN / sum(sizes)), 1).tolist()
        result = replace(result, interval=(low, high))
    if missed and isinstance(problem, RiskProblem):
        if judge(reading, sampling.draws, True).infeasible:
            return Evaluation(np.inf, True, infeasible=missed)
        stages.warn_once(
            f"In {missed:,} of {sum(sizes):,} fresh draws, no later decisions meet the constraints. The estimate of "
            f"'{problem.name}' takes those that come closest. To cover every outcome, add a costly way out, such as a "
            "shortage, or bound the distribution."
        )
    return replace(result, infeasible=missed)


def _small_size(size: int, stages: list[Recourse]) -> int:
    """An estimate takes 16 times this many draws, and should not take much longer than the solve on `size` of them."""
    if all(own.is_family for own in stages):
        return max(size // 2, _LEAST)
    return max(size // 8, min(size // 2, _QUICK) * all(own.is_convex for own in stages), _LEAST)


def _is_infinite(reading: Reading, stages: Stages) -> bool:
    """For a risk that only reports. One that is in force has been refused."""
    if not isinstance(reading.problem, RiskProblem) or any(own is reading.member for own in stages.members):
        return False
    found = stages_in(read_members([*stages.members, reading.member], as_evaluated))
    stage, place = next(
        (own, k) for own in found for k, read in enumerate(own.readings) if read.member is reading.member
    )
    return why_later_infinite(stage.recourse.sampled(None, reading.source), place) is not None
