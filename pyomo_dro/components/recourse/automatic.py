"""Where policy="auto" means "full" off scenarios: in two stages that are small enough for a global search."""

from typing import Any

from pyomo.core import Constraint, Var
from pyomo.core.base.block import BlockData

from pyomo_dro.algorithms.recourse import Generation
from pyomo_dro.algorithms.recourse.set_stage import SetStage
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.components.adaptive_var import AdaptiveVar
from pyomo_dro.components.recourse.reading import StageReading, TrialRules, members_in_force, read_members, stages_in
from pyomo_dro.components.recourse.sampling import settle_samplings
from pyomo_dro.engines import Deadline
from pyomo_dro.errors import DROError
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.worst_case.recourse.spaces import has_space, space_obstacle, space_of

# Within these limits, lot-sizing and facility location take a few seconds.
_MOST_POINTS = 6000  # among which the worst case is sought
_MOST_COPIED = 6000  # later decisions or rows in the master, and half as many beside integers
_USUAL_COPIES = 20  # of the second stage in the last master, unless a ball has more samples
_MOST_CONSTRAINTS = 10_000  # in the model, which is solved again in each iteration
_MOST_DECISIONS = _MOST_COPIED // _USUAL_COPIES


def settle_policies(model: Any, decomposition: str = "auto") -> None:
    """Before the model is read for a solve with this `decomposition`, or for a transformation."""
    if not isinstance(model, BlockData):
        return
    everything = [own for own in model.model().component_objects(AdaptiveVar, active=None) if not own.is_reference()]
    automatic = [own for own in everything if own._policy.name == "auto"]
    chosen = automatic if decomposition == "ccg" else []
    if decomposition == "auto":
        for component in automatic:  # what an earlier solve has found must not count in the trial
            component._policy.is_practical = False
        candidates = [own for own in automatic if _is_small(own)]
        chosen = candidates if candidates and _is_practical(model, candidates) else []
    marked = set(map(id, chosen))
    for component in automatic:
        component._policy.is_practical = id(component) in marked
    settle_samplings(model, everything)


def _is_small(component: AdaptiveVar) -> bool:
    params = {id(own.random_param): own.random_param for own in component.values() if own.random_param is not None}
    if len(params) != 1 or len(component) > _MOST_DECISIONS or is_finite(known := params.popitem()[1].ambiguity):
        return False
    # The count needs the rows of the set, and whether those bound it may take long to find out.
    return has_space(known) and space_of(known).size <= _MOST_POINTS and space_obstacle(known) is None


def _is_practical(model: BlockData, candidates: list[AdaptiveVar]) -> bool:
    on_trial = TrialRules(candidates)
    try:
        stages = stages_in(read_members(members_in_force(model), on_trial))
        own_stages = (own for own in stages if any(id(term) in on_trial.rules for term, _ in own.uses))
        return bool(on_trial.rules) and all(_suits(model, own) for own in own_stages)
    except DROError:  # the solve reports it, unless it is only a matter of the policy
        return False


def _suits(model: BlockData, stage: StageReading) -> bool:
    recourse, readings = stage.recourse, stage.readings
    is_plain = all(own.member.active or isinstance(own.member, AdaptiveTerm) for own in readings)
    is_plain &= all(own.problem.method == "auto" and not any(rule.terms for _, rule in own.uses) for own in readings)
    if not is_plain or Generation().refusal(recourse) is not None:
        return False
    second = SetStage(recourse)
    copied = max(len(second.space.origins), _USUAL_COPIES) * max(len(stage.uses), len(recourse.rows))
    if copied > _MOST_COPIED or sum(map(len, model.component_objects(Constraint, active=True))) > _MOST_CONSTRAINTS:
        return False
    if 2 * copied > _MOST_COPIED and any(
        own.is_integer() and not own.fixed for own in model.component_data_objects(Var)
    ):
        return False
    # Under a mere limit on a risk, a rule has a solution where no outcome has a best recourse.
    return not second.is_bottomless(Deadline())
