"""How an adaptive variable stands in an expression, and the coefficients that make it a function."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.lifting import Feature
from pyomo_dro.ambiguity.sampling import Sampling
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import ModelError, NotReformulatedError
from pyomo_dro.problems.recourse import Observation
from pyomo_dro.translation.guards import HOW_TO_SOLVE
from pyomo_dro.worst_case import Evaluation


class Scaling(NamedTuple):
    """Term k is taken as `factors[k] * term + offsets[k]`."""

    factors: tuple[float, ...]
    offsets: tuple[float, ...]


class History(NamedTuple):
    """The entries that a decision sees, of a random vector with this set. A `sampling` may have drawn that."""

    seen: tuple[int, ...]
    ambiguity: Any
    sampling: Sampling | None = None


@dataclass(eq=False, slots=True)
class DecisionRule:
    """`variables[0]` plus `variables[1 + k]` times `terms[k]`, which is a random entry's position or a feature.

    `ambiguity` is the set that defines the features, if they need one. With a `scaling`, each term is first made a
    number near 1. Otherwise solvers would meet slopes in odd units, or an intercept that has to cancel them.

    A rule that may be any function has a `history` and no terms. Its one variable holds its bounds, and stands for it
    in rows. `nodes` has a variable for each node of the scenario tree, once an extensive form has needed those.
    """

    terms: tuple[int | Feature, ...]
    variables: list[VarData]
    ambiguity: AmbiguitySet | None = None
    scaling: Scaling | None = None
    history: History | None = None
    nodes: Sequence[VarData] = ()

    @property
    def adapts(self) -> bool:
        return bool(self.terms) or self.history is not None

    @property
    def features(self) -> tuple[Feature, ...]:
        return tuple(term for term in self.terms if not isinstance(term, int))

    @property
    def is_solved(self) -> bool:
        return any(variable.value is not None for variable in chain(self.variables, self.nodes))

    @property
    def values(self) -> np.ndarray:
        """The decision where all terms are 0, and the slopes. A solver gives no value to those that no row holds."""
        values = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        if self.scaling is not None:
            values[0] += values[1:] @ self.scaling.offsets
            values[1:] *= self.scaling.factors
        return values

    def scaled(self, terms: np.ndarray) -> np.ndarray:
        """What the slopes' variables multiply, where the terms have these values."""
        return terms if self.scaling is None else terms * self.scaling.factors + self.scaling.offsets


class AdaptiveTerm(NumericValue):
    """To Pyomo a variable without a value. Solvers ask whether it is fixed, and are stopped."""

    __slots__ = ()
    name: str

    @property
    def random_param(self) -> IndexedComponent | None:
        """The random vector of which it sees some entries, or None if it is decided now."""
        raise NotImplementedError

    def planned(self) -> DecisionRule:
        """The rule that a solve would find the coefficients of, on the set as it is now."""
        raise NotImplementedError

    def solved(self) -> DecisionRule:
        """The rule whose coefficients were found last, or else the planned one."""
        raise NotImplementedError

    def needs_rows(self, rule: DecisionRule) -> bool:
        """Whether it takes part in a solve as a robust constraint, and not just as a variable with bounds."""
        raise NotImplementedError

    def observation(self, rule: DecisionRule) -> Observation:
        """For a rule with a history."""
        raise NotImplementedError

    def node_variables(self, rule: DecisionRule) -> Sequence[VarData]:
        """The `nodes` of such a rule, which are made if need be, with its present bounds."""
        raise NotImplementedError

    def evaluation(self, reading: Any) -> Evaluation:
        """The worst case of a member that was read with it, with the later decisions at their best."""
        raise NotImplementedError

    def evaluated(self) -> DecisionRule:
        """The rule that `evaluate()` goes by."""
        raise NotImplementedError

    def publish(self) -> None:
        """Make its coefficients part of the model, where other solvers look for them."""
        raise NotImplementedError

    def refuse(self) -> NoReturn:
        raise NotReformulatedError(
            f"'{self.name}' is an AdaptiveVar, a function of random data, so it cannot stand in an ordinary constraint "
            "or objective. Put it in a dro.RobustConstraint, which holds for every outcome, in a chance constraint, "
            f"a Risk or a RiskObjective. If it is in one of those: {HOW_TO_SOLVE}"
        )

    fixed = _lb = _ub = property(refuse)

    def is_variable_type(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return True

    def is_constant(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return False

    def _compute_polynomial_degree(self, values: object) -> int:
        return 1


RuleOf: TypeAlias = Callable[[AdaptiveTerm], DecisionRule]
Use: TypeAlias = tuple[AdaptiveTerm, DecisionRule]


def as_planned(term: AdaptiveTerm) -> DecisionRule:
    return term.planned()


def as_planned_within(deadline: Deadline | None) -> RuleOf:
    """One cost may hold so many rules that making their coefficients outlasts the time limit."""

    def planned(term: AdaptiveTerm) -> DecisionRule:
        if deadline is not None and deadline.exhausted:
            raise OutOfTime
        return term.planned()

    return planned


def as_solved(term: AdaptiveTerm) -> DecisionRule:
    return term.solved()


def as_evaluated(term: AdaptiveTerm) -> DecisionRule:
    return term.evaluated()


def distinct_uses(uses: Iterable[Use]) -> list[Use]:
    """Each adaptive variable once. Two rules for one variable would be two decisions, so that is an error."""
    found: dict[int, Use] = {}
    for term, rule in uses:
        if found.setdefault(id(term), (term, rule))[1] is not rule:
            raise ModelError(
                f"'{term.name}' was transformed with another rule than it has now, as after 'dro.nominal' or a change "
                "of its policy or set. Activate every component that uses it, and solve or transform them together."
            )
    return list(found.values())
