"""The terms that a policy gives to the members of an adaptive variable, and the rules that each member has had."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.base import far_origin
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting import Feature, Hinge, basis
from pyomo_dro.ambiguity.sampling import Sampling
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.components.observations import Observed
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.scalars import count, one_of
from pyomo_dro.translation.adaptive_term import DecisionRule, History, Scaling

POLICIES = "auto", "affine", "piecewise", "lifted", "full"
_ORDINARY = 256  # solvers cope with a spread within this factor of 1
Terms = tuple[int | Feature, ...]


class Form(NamedTuple):
    """A `DecisionRule` without its variables."""

    terms: Terms = ()
    ambiguity: AmbiguitySet | None = None
    scaling: Scaling | None = None
    history: History | None = None


class Policy:
    """One component's choice. It remembers the terms that it gave on the last set.

    Off scenarios, "auto" is "full" only where the whole model allows. `is_practical` says what was last found of that.
    `samplings` has the draws that it was last given, with the RandomParam of each. It needs none, and
    `takes_support` of independent entries, where only the worst case counts and an exact search finds that.
    """

    def __init__(self, name: str, pieces: int | None = None) -> None:
        self.name = one_of(name, POLICIES, "policy")
        if pieces is not None and name != "piecewise":
            raise DataError(f"pieces is for policy='piecewise', not {name!r}.")
        self.pieces = None if pieces is None else count(pieces, "pieces")
        self.is_practical = self.takes_support = False
        self.samplings: list[tuple[Any, Sampling]] = []
        self._ambiguity: AmbiguitySet | None = None
        self._forms: dict[tuple[int, ...], Form] = {}
        self._origin = self._units = np.zeros(0)

    def form(self, observed: Observed) -> Form:
        """That of a rule that sees these entries."""
        if observed.random_param is None:
            return Form()
        ambiguity = observed.random_param.ambiguity
        if self.samplings and (sampling := self.sampling_of(observed.random_param)) is not None:
            # A sample is plain only where no decision gains by seeing more, so all may as well see everything.
            seen = observed.positions if sampling.is_tree else sampling.blocks[0]
            return Form(history=History(seen, sampling.draws, sampling))
        if self.name == "full" or (self.name == "auto" and (self.is_practical or is_finite(ambiguity))):
            return Form(history=History(observed.positions, ambiguity))
        if ambiguity is not self._ambiguity:
            self._origin, self._units = far_origin(ambiguity), _odd_units(ambiguity)
            self._ambiguity, self._forms = ambiguity, {}
        if (known := self._forms.get(observed.positions)) is None:
            name = _automatic(ambiguity) if self.name == "auto" else self.name
            terms = basis(ambiguity, name, observed.positions, self.pieces)
            defining = None if all(isinstance(term, int | Hinge) for term in terms) else ambiguity
            known = self._forms[observed.positions] = Form(terms, defining, self._scaling(terms))
        return known

    def sampling_of(self, param: Any) -> Sampling | None:
        return next((own for user, own in self.samplings if user is param and own.ambiguity is param.ambiguity), None)

    def _scaling(self, terms: Terms) -> Scaling | None:
        entries = (term.entry if isinstance(term, Hinge) else term for term in terms)
        factors = np.array([1 / self._units[own] if isinstance(own, int) else 1.0 for own in entries])
        offsets = -factors * [self._origin[term] if isinstance(term, int) else 0.0 for term in terms]
        is_plain = (factors == 1).all() and not offsets.any()
        return None if is_plain else Scaling(tuple(factors.tolist()), tuple(offsets.tolist()))

    @staticmethod
    def name_for(rule: DecisionRule) -> str:
        """What the rule has come to be, which is "affine" where the set has no features to offer."""
        if rule.history is not None:
            return "full"
        feature = next((term for term in reversed(rule.terms) if not isinstance(term, int)), None)
        return "affine" if feature is None else "piecewise" if isinstance(feature, Hinge) else "lifted"


def _odd_units(ambiguity: AmbiguitySet) -> np.ndarray:
    """A power of two near each entry's spread, or 1 where solvers cope with that."""
    units = power_of_two(np.nan_to_num(ambiguity.spread, posinf=1.0))
    return np.where((units < 1 / _ORDINARY) | (units > _ORDINARY), units, 1.0)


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
            solved.sort(key=lambda rule: max(own._stale for own in (*rule.variables, *rule.nodes)))
            self._rules.sort(key=lambda rule: rule is solved[-1])  # a clone keeps the order, but not the stamps
        return solved[-1] if solved else None

    def with_form(self, member: Any, form: Form) -> DecisionRule:
        """Any scaling gives the same functions, so a rule that a counterpart may hold keeps its own."""
        (terms, defining, scaling, history), container = form, member.parent_component()
        for rule in reversed(self._rules):
            is_alike = (rule.terms is terms or rule.terms == terms) and rule.ambiguity is defining
            if (
                is_alike
                and _is_same(rule.history, history)
                and (rule.scaling == scaling or container._coefficients.is_published)
            ):
                return rule
        coefficients, latest = container._coefficients, self.latest()
        if self._rules and not coefficients.is_published:  # otherwise a counterpart may hold them
            old = (rule for rule in self._rules if rule is not latest)
            coefficients.drop(own for rule in old for own in (*rule.variables, *rule.nodes))
            self._rules = [rule for rule in self._rules if rule is latest]
        variables = coefficients.new(container, member.index(), coefficients.names(terms, member.random_param))
        self._rules.append(DecisionRule(terms, variables, defining, scaling, history))
        return self._rules[-1]


def _is_same(first: History | None, second: History | None) -> bool:
    """Comparing the sets by value would go through all their scenarios."""
    if first is None or second is None:
        return first is second
    return first.ambiguity is second.ambiguity and (first.seen is second.seen or first.seen == second.seen)
