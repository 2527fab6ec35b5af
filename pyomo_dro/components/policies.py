"""The terms that a policy gives to the members of an adaptive variable, and the rules that each member has had."""

from typing import Any

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting import Feature, Hinge, basis
from pyomo_dro.components.observations import Observed
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.inputs.scalars import count, one_of
from pyomo_dro.translation.adaptive_term import DecisionRule

POLICIES = "auto", "affine", "piecewise", "lifted"
Terms = tuple[int | Feature, ...]


class Policy:
    """One component's choice. It remembers the terms that it gave on the last set."""

    def __init__(self, name: str, pieces: int | None = None) -> None:
        if name == "full":
            raise UnsupportedError(
                "policy='full' is not available. 'piecewise' and 'lifted' come closest, and dro.policy_gap bounds "
                "what they lose."
            )
        self.name = one_of(name, POLICIES, "policy")
        if pieces is not None and name != "piecewise":
            raise DataError(f"pieces is for policy='piecewise', not {name!r}.")
        self.pieces = None if pieces is None else count(pieces, "pieces")
        self._ambiguity: AmbiguitySet | None = None
        self._terms: dict[tuple[int, ...], tuple[Terms, AmbiguitySet | None]] = {}

    def terms(self, observed: Observed) -> tuple[Terms, AmbiguitySet | None]:
        """The terms of a rule that sees these entries, and the set that defines them, if they need one."""
        if observed.random_param is None:
            return (), None
        if (ambiguity := observed.random_param.ambiguity) is not self._ambiguity:
            self._ambiguity, self._terms = ambiguity, {}
        if (known := self._terms.get(observed.positions)) is None:
            name = _automatic(ambiguity) if self.name == "auto" else self.name
            terms = basis(ambiguity, name, observed.positions, self.pieces)
            stands_alone = all(isinstance(term, int | Hinge) for term in terms)
            known = self._terms[observed.positions] = terms, None if stands_alone else ambiguity
        return known

    @staticmethod
    def name_for(rule: DecisionRule) -> str:
        """What the rule has come to be, which is "affine" where the set has no features to offer."""
        feature = next((term for term in reversed(rule.terms) if not isinstance(term, int)), None)
        return "affine" if feature is None else "piecewise" if isinstance(feature, Hinge) else "lifted"


def _automatic(ambiguity: AmbiguitySet) -> str:
    """The richest rule that costs about as much as an affine one."""
    return "lifted" if isinstance(ambiguity, LiftedSet) else "affine"


class Rules:
    """A member's rules. A new set or policy may bring new terms, and the last solution lasts until the next one."""

    __slots__ = ("_rules",)

    def __init__(self) -> None:
        self._rules: list[DecisionRule] = []

    def latest(self) -> DecisionRule | None:
        """The one that was solved last. Pyomo stamps each value with a number that grows from solve to solve."""
        solved = [rule for rule in self._rules if rule.is_solved]
        if len(solved) > 1:
            solved.sort(key=lambda rule: max(own._stale for own in rule.variables))
            self._rules.sort(key=lambda rule: rule is solved[-1])  # a clone keeps the order, but not the stamps
        return solved[-1] if solved else None

    def with_terms(self, member: Any, terms: Terms, defining: AmbiguitySet | None) -> DecisionRule:
        for rule in self._rules:
            if (rule.terms is terms or rule.terms == terms) and rule.ambiguity is defining:
                return rule
        container = member.parent_component()
        coefficients, latest = container._coefficients, self.latest()
        if self._rules and not coefficients.is_published:  # otherwise a counterpart may hold them
            coefficients.drop(own for rule in self._rules if rule is not latest for own in rule.variables)
            self._rules = [rule for rule in self._rules if rule is latest]
        names = coefficients.names(terms, member.random_param)
        self._rules.append(DecisionRule(terms, coefficients.new(container, member.index(), names), defining))
        return self._rules[-1]
