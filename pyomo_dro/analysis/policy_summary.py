"""What `explain` says of adaptive variables: their policy, what they see, and how many coefficients they have."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from pyomo_dro.ambiguity.tree import is_finite, tree_of
from pyomo_dro.components import policy_values
from pyomo_dro.components.policies import Policy
from pyomo_dro.translation.adaptive_term import DecisionRule, History

_ENTRIES_SHOWN = 6


def policy_fields(members: list[Any], rules: Mapping[int, DecisionRule]) -> dict[str, str]:
    """For some members of one component. `rules` holds those that take part in a solve, by their member's id."""
    used = [rules[id(member)] for member in members if id(member) in rules]
    kinds = Counter(Policy.name_for(rule) if rule.adapts else "constant" for rule in used)
    names = " and ".join(kind if len(kinds) == 1 else f"{kind} for {size:,}" for kind, size in kinds.most_common())
    asked, sizes = members[0].policy, [len(rule.variables) for rule in used]
    histories = [rule.history for rule in used if rule.history is not None]
    fields = {
        "decisions": f"{len(members):,}" * (len(members) > 1),
        "policy": f"{names or asked}" + f" (policy={asked!r})" * (bool(used) and asked not in kinds),
        "sees": _seen(members),
        "terms": _nodes(histories) if histories else _coefficients(sizes) if used else "",
        "solution": (policy_values.in_words(members[0]) or "") if len(members) == 1 else "",
    }
    if len(used) < len(members):
        idle = "it takes" if not used else f"{len(members) - len(used):,} of them take"
        fields["unused"] = f"{idle} no part in a solve of this model"
    return fields


def _seen(members: list[Any]) -> str:
    sizes, params = [len(member._observed.positions) for member in members], [own.random_param for own in members]
    if not max(sizes):
        return "nothing: it is decided now"
    param = next(own for own in params if own is not None)
    if any(own is not None and own is not param for own in params):
        return f"{_range(sizes)} entries of several RandomParams"
    if min(sizes) == len(param):
        return f"all of {param.name}"
    if (histories := len({member._observed.positions for member in members})) > 1:
        return f"{_range(sizes)} of the {len(param)} entries of {param.name}, in {histories} different selections"
    names = [entry.name for entry in members[0].depends_on]
    more = len(names) - _ENTRIES_SHOWN
    return ", ".join(names[:_ENTRIES_SHOWN]) + f" and {more} more" * (more > 0)


def _coefficients(sizes: list[int]) -> str:
    total = f"{sum(sizes):,} coefficient{'s' * (sum(sizes) > 1)}"
    return total + f", {_range(sizes)} for each decision" * (len(sizes) > 1)


def _nodes(histories: list[History]) -> str:
    counts = [len(tree_of(known).nodes(seen).firsts) for seen, known, _ in histories if is_finite(known)]
    return (
        f"a value for each history, of which the scenarios have {_range(counts)}"
        if counts
        else "a value for each outcome"
    )


def _range(sizes: list[int]) -> str:
    return f"{min(sizes):,}" + f" to {max(sizes):,}" * (max(sizes) > min(sizes))
