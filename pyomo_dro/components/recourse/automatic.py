"""Where policy="auto" means "full" off scenarios: in two stages that are small enough for a global search."""

from typing import Any

from pyomo.core import Reals
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_dro.algorithms.recourse import Generation
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.components.adaptive_var import AdaptiveVar
from pyomo_dro.components.recourse.reading import members_in_force, read_members, stages_in
from pyomo_dro.errors import DROError
from pyomo_dro.translation.adaptive_term import AdaptiveTerm, DecisionRule, History
from pyomo_dro.worst_case.recourse.spaces import space_obstacle, space_of

_MOST_POINTS = 4096  # among which the worst case is sought
_MOST_DECISIONS = 1000


def settle_policies(model: Any, decomposition: str = "auto") -> None:
    """Before the model is read for a solve with this `decomposition`, or for a transformation."""
    if not isinstance(model, BlockData):
        return
    everything = [own for own in model.model().component_objects(AdaptiveVar, active=None) if not own.is_reference()]
    automatic = [own for own in everything if own._policy.name == "auto"]
    chosen = automatic if decomposition == "ccg" else []
    if decomposition == "auto":
        candidates = [own for own in automatic if _is_small(own)]
        chosen = candidates if candidates and _is_practical(model, candidates) else []
    marked = set(map(id, chosen))
    for component in automatic:
        component._policy.is_practical = id(component) in marked


def _is_small(component: AdaptiveVar) -> bool:
    params = {id(own.random_param): own.random_param for own in component.values() if own.random_param is not None}
    if len(params) != 1 or len(component) > _MOST_DECISIONS or is_finite(known := params.popitem()[1].ambiguity):
        return False
    return space_of(known).size <= _MOST_POINTS and space_obstacle(known) is None


def _is_practical(model: BlockData, candidates: list[AdaptiveVar]) -> bool:
    """The model is read with rules that are made for the trial, so that the variables' own stay as they are."""
    marked, rules = set(map(id, candidates)), dict[int, DecisionRule]()

    def on_trial(term: Any) -> DecisionRule:
        if id(term.parent_component()) not in marked or term.random_param is None:
            return term.planned()
        if id(term) not in rules:
            variable = VarData()
            variable._domain = Reals
            history = History(term._observed.positions, term.random_param.ambiguity)
            rules[id(term)] = term._bounded(DecisionRule((), [variable], history=history))
        return rules[id(term)]

    try:
        stages = stages_in(read_members(members_in_force(model), on_trial))
    except DROError:  # the solve reports it, unless it is only a matter of the policy
        return False
    for recourse, readings, _, uses in (own for own in stages if any(id(term) in rules for term, _ in own.uses)):
        is_plain = all(own.member.active or isinstance(own.member, AdaptiveTerm) for own in readings)
        is_plain &= all(
            own.problem.method == "auto" and not any(rule.terms for _, rule in own.uses) for own in readings
        )
        if not is_plain or len(uses) > _MOST_DECISIONS or Generation().refusal(recourse) is not None:
            return False
    return bool(rules)
