"""Which of the variables in some readings stand for decisions that may be any function of what they see."""

from collections.abc import Iterable, Mapping, Sequence

from pyomo_dro.errors import ModelError, UnsupportedError
from pyomo_dro.problems.recourse import Observation
from pyomo_dro.translation.adaptive_term import AdaptiveTerm, Use
from pyomo_dro.translation.batching import AnyReading
from pyomo_dro.translation.origins import Origin
from pyomo_dro.translation.walker import Variable


def later_uses(readings: Iterable[AnyReading], variables: Sequence[Variable]) -> dict[int, Use]:
    """By their place among the variables."""
    found: dict[int, Use] = {}
    for reading in readings:
        own = {id(rule.variables[0]): (term, rule) for term, rule in reading.uses if rule.history is not None}
        if own:
            _require_own_set(reading, next(iter(own.values()))[0])
        found |= own
    return {j: found[id(own)] for j, own in enumerate(variables) if id(own) in found} if found else {}


def observations_of(later: Mapping[int, Use]) -> dict[int, Observation]:
    return {j: term.observation(rule) for j, (term, rule) in later.items()}


def _require_own_set(reading: AnyReading, term: AdaptiveTerm) -> None:
    param, member = term.random_param, reading.members[0]
    assert param is not None
    if member.source(param) is not param.ambiguity:
        raise UnsupportedError(
            f"'{member.name}' has over=, but '{term.name}' is decided for each outcome in the set of '{param.name}' "
            "(policy='full'). Leave over= out, or use policy='affine'."
        )


def require_one_route(later: Iterable[Use], origins: Iterable[Origin]) -> None:
    """A counterpart holds the variables of the nodes, which a solve of the rest would not see as the same."""
    written = {id(term): origin for origin in origins if not origin.source.active for term, _ in origin.uses}
    for term, _ in later:
        if id(term) in written:
            raise ModelError(
                f"'{term.name}' has policy='full', and stands both in '{written[id(term)].source.name}', which is "
                "transformed, and in a component that is not. Transform all that use it, or none."
            )
