"""What each uncertain member asks of the decisions at finitely many outcomes. None asks more than the member does."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import quicksum

from pyomo_dro.ambiguity import AmbiguitySet, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.analysis.adaptivity.distributions import first_member, has_atoms, of_indicators, worst_member
from pyomo_dro.analysis.adaptivity.points import Outcomes
from pyomo_dro.analysis.adaptivity.relaxation import Relaxation
from pyomo_dro.components import DistributionallyRobustChanceConstraint, Risk
from pyomo_dro.components.outcome_rows import OutcomeRows
from pyomo_dro.components.risk import RiskMember
from pyomo_dro.errors import DROError, SizeLimitError, UnsupportedError
from pyomo_dro.measures import CVaR, Expectation, VaR, WorstCase
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.robust_rows import RobustMember
from pyomo_dro.worst_case import Distribution

MOST_SCENARIOS = 1000  # that are taken without being asked for
_MOST_MEMBERS = 4  # distributions for one risk
_HEAVIER = 1.001  # times alpha: the probability of an outcome at which a chance constraint cannot fail


class Requirement:
    """`numbers` are the outcomes that it needs, beside those that the search chooses."""

    learns = False

    def __init__(self, rows: OutcomeRows, outcomes: Outcomes | None, most: int) -> None:
        self.rows, self.outcomes, self.most = rows, outcomes, most
        self.known: Any = None
        self.support: Any = None
        if outcomes is not None:
            self.known = rows.member.source(outcomes.param)
            self.support = outcomes.support_of(self.known)
        self.numbers: list[int] = []

    @property
    def is_partial(self) -> bool:
        """Whether it is a chance constraint that asks less than its member, even of these outcomes."""
        return False

    def start(self, slopes: np.ndarray) -> None:
        """`slopes` tells how each of its formulas rises under the solved policy."""

    def write(self, relaxation: Relaxation) -> Expression | None:
        """For a risk, it returns what stands for that."""
        raise NotImplementedError

    def learn(self, relaxation: Relaxation) -> bool:
        """Whether the solved relaxation has shown it something new."""
        return False

    def _all_scenarios(self) -> list[int]:
        assert self.outcomes is not None
        return self.outcomes.add(self._limited(centre_of(self.known).samples), snap=False)

    def _limited(self, points: np.ndarray) -> np.ndarray:
        if len(points) > max(self.most, MOST_SCENARIOS):
            raise SizeLimitError(
                f"It needs a copy of the decisions for each of {len(points):,} outcomes. "
                f"To allow that, pass max_points={len(points)}."
            )
        return points


class Everywhere(Requirement):
    """Rows that hold, or a largest cost, at the chosen points of the member's own set."""

    def __init__(self, rows: OutcomeRows, outcomes: Outcomes | None, most: int) -> None:
        super().__init__(rows, outcomes, most)
        if outcomes is not None:
            if not self.support.is_exact:
                raise UnsupportedError(
                    f"The support of its {type(self.known).__name__} is known only from outside, so no point is sure "
                    "to lie in it. State the set without limits on probabilities, or use an uncertainty set."
                )
            outcomes.watch(self.support, most)

    def write(self, relaxation: Relaxation) -> Expression | None:
        member, numbers = self.rows.member, relaxation.points_in(self.outcomes, self.support)
        if not isinstance(member, RiskMember):
            relaxation.require(self.rows, numbers)
            return None
        level = relaxation.variable()
        relaxation.require(self.rows, numbers, level)
        is_plain = member.measure.utility == WorstCase.utility and not isinstance(member.measure, EnvelopingMeasure)
        return level if is_plain else relaxation.add(Risk(cost=level, measure=member.measure))


class ChanceOnScenarios(Requirement):
    """The chance constraint itself, with each scenario's own decisions. Of a Wasserstein ball it takes the centre.

    Once `is_dropped`, it holds only in the scenarios that are each more likely than alpha.
    """

    is_dropped = False

    @property
    def is_partial(self) -> bool:
        return self.is_dropped or isinstance(self.known, WassersteinBall)

    @property
    def _law(self) -> Any:
        return self.known.empirical if isinstance(self.known, WassersteinBall) else self.known

    def start(self, slopes: np.ndarray) -> None:
        self.numbers = self._all_scenarios()

    def write(self, relaxation: Relaxation) -> None:
        if self.is_dropped or any(formula.atoms for formula in self.rows.formulas):
            self.is_dropped, likely = True, centre_of(self._law).probabilities > _HEAVIER * _alpha(self.rows)
            relaxation.require(self.rows, np.array(self.numbers)[likely].tolist())
            return
        occurs = relaxation.random_param(of_indicators(self._law))
        rows = [
            quicksum(own * relaxation.at(self.rows, k, s) for own, s in zip(occurs, self.numbers, strict=True)) <= 0
            for k in range(len(self.rows.formulas))
        ]
        relaxation.add(DistributionallyRobustChanceConstraint(expr=rows, alpha=_alpha(self.rows)), self)


class ChanceAtAtoms(Requirement):
    """A chance constraint holds at every outcome to which some member gives more probability than alpha."""

    @property
    def is_partial(self) -> bool:
        return True

    def start(self, slopes: np.ndarray) -> None:
        assert self.outcomes is not None
        alpha = _alpha(self.rows)
        for slope in slopes if _HEAVIER * alpha < 1 else ():
            if found := worst_member(self.known, CVaR(_HEAVIER * alpha), slope[None, :], np.zeros(1)):
                self.numbers += self.outcomes.add_atoms(
                    found.points[found.probabilities > alpha * _HEAVIER**0.5], self.known
                )

    def write(self, relaxation: Relaxation) -> None:
        relaxation.require(self.rows, self.numbers)


class RiskOnScenarios(Requirement):
    """The risk itself, with each scenario's own decisions."""

    def start(self, slopes: np.ndarray) -> None:
        self.numbers = self._all_scenarios()

    def write(self, relaxation: Relaxation) -> Expression:
        return _risk_under(of_indicators(self.known), self.numbers, self, relaxation)


class _Member(NamedTuple):
    numbers: list[int]
    probabilities: np.ndarray


class RiskUnderMembers(Requirement):
    """The largest risk under a few members of the set. Each relaxation's costs point to a worse one."""

    learns = True

    def start(self, slopes: np.ndarray) -> None:
        assert self.outcomes is not None
        member, self._members, self._own = self.rows.member, list[_Member](), None
        directions = self.outcomes.directions(self.support, min(2 * self.known.dimension, 8))
        if not self._take(first_member(self.known, member.measure, slopes[0], directions, self.most)):
            raise UnsupportedError(
                f"A bound needs a member of its set with finitely many outcomes, and none is known for this "
                f"{type(self.known).__name__}. Solve the model on dro.Scenarios with a sample, and bound that gap."
            )
        # With features, an evaluation is on a larger set than the user's.
        if has_atoms(self.known) and not any(term.solved().features for term in self.rows.terms):
            with suppress(DROError):
                self._own = member.evaluate().distribution

    def write(self, relaxation: Relaxation) -> Expression:
        laws = [(Scenarios(np.eye(len(own.numbers)), own.probabilities), own.numbers) for own in self._members]
        risks = [_risk_under(*law, self, relaxation) for law in laws]
        if len(risks) == 1:
            return risks[0]
        largest = relaxation.variable()
        for risk in risks:
            relaxation.constrain(risk <= largest)
        return largest

    def learn(self, relaxation: Relaxation) -> bool:
        assert self.outcomes is not None
        own, self._own = self._take(self._own), None
        numbers, slopes, costs = relaxation.tangents(self.rows)
        levels = costs - ((self.outcomes.table[numbers] - self.known.mean) * slopes).sum(axis=1)
        return self._take(worst_member(self.known, self.rows.member.measure, slopes, levels)) or own

    def _take(self, found: Distribution | None) -> bool:
        if found is None or self.outcomes is None:
            return False
        kept = found.probabilities > 0
        numbers, places = np.unique(self.outcomes.add_atoms(found.points[kept], self.known), return_inverse=True)
        new = _Member(self._limited(numbers).tolist(), np.bincount(places, found.probabilities[kept]))
        if any(own.numbers == new.numbers and np.allclose(own[1], new[1]) for own in self._members):
            return False
        self._members = [*self._members, new][-_MOST_MEMBERS:]
        self.numbers = [number for own in self._members for number in own.numbers]
        return True


def requirement(rows: OutcomeRows, outcomes: Outcomes | None, most: int) -> Requirement:
    member = rows.member
    is_risk, known = isinstance(member, RiskMember), None if outcomes is None else member.source(outcomes.param)
    if known is None or isinstance(known, UncertaintySet) or isinstance(member, RobustMember):
        return Everywhere(rows, outcomes, most)
    if is_risk and isinstance(member.measure, WorstCase):
        return Everywhere(rows, outcomes, most)
    if is_finite(known):
        return (RiskOnScenarios if is_risk else ChanceOnScenarios)(rows, outcomes, most)
    if not is_risk and isinstance(known, WassersteinBall) and len(known) <= most:
        return ChanceOnScenarios(rows, outcomes, most)
    return (RiskUnderMembers if is_risk else ChanceAtAtoms)(rows, outcomes, most)


def _alpha(rows: OutcomeRows) -> float:
    alpha = rows.member.alpha
    return float(alpha() if callable(alpha) else alpha)


def _risk_under(law: AmbiguitySet, numbers: list[int], owner: Requirement, relaxation: Relaxation) -> Expression:
    """`law` is that of the outcomes' indicators."""
    rows, measure = owner.rows, owner.rows.member.measure
    # Without convexity the risk takes a big-M, and so needs the bounds that an equality passes on.
    tight = isinstance(measure, VaR) or not measure.is_convex
    costs = [[relaxation.cost(rows, k, number, tight) for number in numbers] for k in range(len(rows.formulas))]
    if not isinstance(law, Scenarios) or type(measure) not in (Expectation, CVaR):
        occurs = relaxation.random_param(law)
        entries = [quicksum(own * cost for own, cost in zip(occurs, row, strict=True)) for row in costs]
        return relaxation.add(Risk(cost=entries, measure=measure), owner)
    risk, probabilities = relaxation.variable(), law.probabilities.tolist()
    for row in costs:
        if isinstance(measure, CVaR):
            level, excesses = relaxation.variable(), [relaxation.variable(0.0) for _ in row]
            for cost, excess in zip(row, excesses, strict=True):
                relaxation.constrain(cost - level <= excess)
            row = [level + excess / measure.alpha for excess in excesses]
        relaxation.constrain(quicksum(p * cost for p, cost in zip(probabilities, row, strict=True)) <= risk)
    return risk
