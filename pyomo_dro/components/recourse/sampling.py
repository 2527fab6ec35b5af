"""The draws on which variables with policy="full" are decided, where the distribution is known.

All that see one RandomParam get the same draws, which depend on the whole model: on its size, and on who sees what.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dro.algorithms.recourse import Generation
from pyomo_dro.ambiguity import Independent
from pyomo_dro.ambiguity.sampling import Sampling, can_branch, can_sample
from pyomo_dro.components.recourse.reading import StageReading, TrialRules, members_in_force, read_members, stages_in
from pyomo_dro.errors import DROError, ModelError, SizeLimitError, UnsupportedError, naming
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.memory import require_memory
from pyomo_dro.inputs.scalars import count
from pyomo_dro.measures import Robust, WorstCase
from pyomo_dro.problems import RobustProblem
from pyomo_dro.problems.recourse import AUTOMATIC, SAMPLING_OPTIONS, Recourse
from pyomo_dro.problems.recourse.information import blocks_of, used_entries
from pyomo_dro.problems.recourse.unseen import with_worst_unseen
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.origins import logger
from pyomo_dro.translation.robust_rows import RobustMember
from pyomo_dro.translation.uncertain import Reading
from pyomo_dro.worst_case.recourse.growth import why_later_infinite

_MOST, _LEAST = 1024, 32  # draws, unless the user names a number
_WORK = 60_000  # rows and columns of all the draws together, and twice as many where Benders takes them
_SHARE_IF_DISCRETE = 16  # a search gets this much less work, and an eighth of the draws at most
_IN_TAIL = 5  # draws that should fall into the tail of a measure
_MOST_PATHS = 4096  # the same for a tree
_BYTES = 128  # for each number in the draws, with its copies and the fresh draws of an estimate
_MOST_AUTOMATIC = 2000  # later decisions, beyond which "auto" keeps a rule


def settle_samplings(model: BlockData, components: Collection[Any]) -> None:
    """Give each of these adaptive variables its draws, or none. The same model always gets the same."""
    users: dict[int, tuple[Any, list[Any]]] = {}
    before = [own for component in components for _, own in component._policy.samplings]
    for component in components:
        component._policy.samplings, component._policy.takes_support = [], False
        for param in _params(component) if component._policy.name in ("auto", "full") else ():
            users.setdefault(id(param), (param, []))[1].append(component)
    for param, own in (pair for pair in users.values() if can_sample(pair[0].ambiguity)):
        chosen, found = _sampled(model, param, own)
        alike = (old for old in before if old.ambiguity is param.ambiguity and old == found)
        for component in chosen if (found := next(alike, found)) is not None else ():
            component._policy.samplings.append((param, found))


def sampling_for(stage: Recourse) -> Sampling:
    """The usual one for decisions that see everything."""
    _require_estimable(stage)
    return Sampling(stage.ambiguity, blocks_of([stage]), _default_size([stage], 1), 0)


def _params(component: Any) -> Iterable[Any]:
    return {
        id(own.random_param): own.random_param for own in component.values() if own.random_param is not None
    }.values()


def _sampled(model: BlockData, param: Any, components: list[Any]) -> tuple[list[Any], Sampling | None]:
    """Those that are decided on draws. "auto" keeps a rule, which is safe, unless that cannot adapt."""
    members = members_in_force(model)
    named = [own for own in components if own._policy.name == "full" or own.options.keys() & SAMPLING_OPTIONS]
    if len(named) < len(components) and sum(map(len, components)) <= _MOST_AUTOMATIC:
        stages = _stages(members, param, components) if _defeats_rules(members, param, components) else []
        if stages and all(_is_plain(reading) for stage in stages for reading in stage.readings):
            try:
                return components, _sampling(param.ambiguity, stages)
            except (UnsupportedError, SizeLimitError) as error:
                logger.warning(f"policy='auto' keeps a decision rule, since it cannot be 'full' on draws. {error}")
    if not (stages := _stages(members, param, named) if named else []):
        return [], None
    if all(len(list(_params(own))) == 1 for own in named) and all(_needs_only_support(own.recourse) for own in stages):
        for component in named:
            component._policy.takes_support = True
        return [], None
    return named, _sampling(param.ambiguity, stages)


def _needs_only_support(stage: Recourse) -> bool:
    is_worst = all(isinstance(own.measure, Robust | WorstCase) for own in stage.problems)
    is_worst &= isinstance(stage.ambiguity, Independent)
    return is_worst and Generation().refusal(stage.sampled(None, stage.ambiguity.support)) is None


def _stages(members: list[Any], param: Any, components: list[Any]) -> list[StageReading]:
    try:
        stages = stages_in(read_members(members, TrialRules(components)))
    except DROError:  # the solve reports it, unless it is only a matter of the policy
        return []
    return [own for own in stages if own.uses[0][0].random_param is param]


def _defeats_rules(members: list[Any], param: Any, components: list[Any]) -> bool:
    """Whether a rule would have to be whole, or to keep an inequality however far out an entry lies."""
    lower, upper = param.ambiguity.support.ranges
    is_open, terms = np.isinf(upper - lower), [own for component in components for own in component.values()]
    terms = [own for own in terms if own.random_param is param]
    if any(own.is_integer() for own in terms):
        return True
    exposed = {id(own): own for own in terms if is_open[list(own._observed.positions)].any()}
    if any(next(own.limits(), None) is not None for own in exposed.values()):
        return True
    trial = TrialRules(components)
    robust = (own.read(rule_of=trial) for own in members if exposed and isinstance(own, RobustMember))
    with suppress(DROError):
        return any(_has_inequality(own) and not exposed.keys().isdisjoint(own.inputs.rules) for own in robust)
    return False


def _has_inequality(reading: Reading) -> bool:
    return isinstance(reading.problem, RobustProblem) and bool(reading.problem.costs or not reading.problem.equal.all())


def _is_plain(reading: Reading) -> bool:
    return reading.problem.method in AUTOMATIC and not any(rule.terms for _, rule in reading.uses)


def _sampling(known: Any, stages: Sequence[StageReading]) -> Sampling:
    recourses = [own.recourse for own in stages]
    for recourse in recourses:
        _require_estimable(recourse)
    blocks, name = blocks_of(recourses), recourses[0].name
    if len(blocks) > 1 and not can_branch(known):
        raise UnsupportedError(
            f"'{name}' has policy='full' in more than two stages, and no scenario tree can be drawn from a "
            f"{type(known).__name__}. Give a tree as dro.Scenarios, or use policy='affine'."
        )
    sizes, seeds = _asked(stages, "samples", 2), _asked(stages, "seed", 0)
    if len(seeds) > 1:
        first, second, *_ = seeds.values()
        raise ModelError(f"'{first}' and '{second}' are solved on the same draws, but name different seeds. Keep one.")
    steps = max(sum(bool(known.spread[list(block)].any()) for block in blocks), 1)
    size = max(sizes, default=0) or _default_size(recourses, steps)
    if size < 2**steps:
        raise SizeLimitError(
            f"'{name}' has policy='full' in {steps + 1} stages. A tree that branches in each has at least "
            f"{2**steps:,} paths, and samples is {size:,}. Raise options={{'samples': ...}} on the AdaptiveVar, let "
            "several periods see the same entries, or use policy='affine'."
        )
    require_memory(_BYTES * size * known.dimension, f"A sample of {size:,} draws for '{name}'", "Take fewer samples.")
    found = Sampling(known, blocks, size, min(seeds, default=0))
    for recourse in recourses:
        with_worst_unseen(recourse.sampled(found))  # which may refuse a row
    return found


def _require_estimable(stage: Recourse) -> None:
    for place, risk in stage.risks.items():
        if (why := why_later_infinite(stage, place)) is not None:
            raise UnsupportedError(f"'{risk.name}': {why}")
        if isinstance(risk.measure, WorstCase):
            raise UnsupportedError(
                f"'{risk.name}' is a worst case of variables with policy='full', which draws do not show. Give the "
                "RandomParam a bounded set such as dro.Box, or take a CVaR."
            )


def _asked(stages: Sequence[StageReading], option: str, least: int) -> dict[int, str]:
    """Each value that some component gives to the option, with the name of one that does."""
    members: list[Any] = [own.member for stage in stages for own in stage.readings]
    members += [term for stage in stages for term, _ in stage.uses]
    found = {}
    for component in {id(own): own for own in (member.parent_component() for member in members)}.values():
        with naming(component.name):
            if isinstance(next(iter(component.values())), AdaptiveTerm):
                _require_known(component.options)
            if component.options.get(option) is not None:
                found[count(component.options[option], option, least)] = component.name
    return found


def _require_known(options: Iterable[str]) -> None:
    known = [*SAMPLING_OPTIONS, "max_variables", "max_pieces"]
    for name in (own for own in options if own not in known):
        raise ModelError(f"It has no option {name!r}{near_miss(name, known)}. On draws, it takes 'samples' and 'seed'.")


def _default_size(stages: Sequence[Recourse], steps: int) -> int:
    """A power of 2, which suits quasi-random points."""
    work = sum(len(own.rows) + own.program.width - own.first + len(used_entries(own)) / 8 for own in stages)
    most, affordable = _MOST_PATHS if steps > 1 else _MOST, _WORK * steps / work
    if not all(own.is_convex for own in stages):
        most, affordable = _MOST // 8, affordable / _SHARE_IF_DISCRETE
    elif all(own.is_family for own in stages):
        affordable *= 2
    tails = [getattr(problem.measure, "alpha", None) or 1.0 for own in stages for problem in own.problems]
    size = 2 ** int(np.log2(max(min(affordable, most), _LEAST)))
    in_tail = 2 ** int(np.ceil(np.log2(_IN_TAIL / min(tails))))
    return max(size, min(in_tail, _MOST_PATHS, 4 * size), min(2**steps, _MOST_PATHS))
