"""Risks that are infinite, because the set allows tails that are too heavy for the measure."""

import math

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import AmbiguitySet, DivergenceBall, Independent, LiftedSet, Mixture, WassersteinBall
from pyomo_dro.ambiguity.divergence import is_known
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.ambiguity.scipy_law import SciPyLaw
from pyomo_dro.measures import CREM, RDU, EVaR, Measure, utilities
from pyomo_dro.measures.slope_norms import power_at_zero
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.parts import on_part
from pyomo_dro.problems.problem import Problem, RiskProblem
from pyomo_dro.problems.projections import is_law
from pyomo_dro.tolerances import GAP

_STEP = 100  # Quantiles at exp(-100), exp(-200) and exp(-300) show how a tail ends. SciPy may fail further out.
_FAR = -special.ndtri(np.exp(-_STEP * np.arange(1, 4)))
_HEAVY = 1.02  # By this factor their steps must grow. Those of an exponential tail stay the same.
_ROUNDING = 1e-4  # of the least spread that counts: what a solver leaves of a slope that is 0
_WAYS_OUT = "Bound the support, or take a measure that weighs the far tail less, such as CVaR"


def why_infinite(problem: Problem, x: np.ndarray | None = None) -> str | None:
    """Why the risk is infinite at x or, without one, wherever the decision lets the cost rise without end."""
    if not isinstance(problem, RiskProblem) or not problem.is_random:
        return None
    if not isinstance(problem.measure, RDU | EVaR | CREM):
        return None
    if isinstance(mixture := problem.ambiguity, Mixture):
        return next(filter(None, (why_infinite(on_part(problem, k), x) for k in mixture.live)), None)
    found = _heavy_tails(problem.measure, problem.ambiguity)
    reason = next((reason for reason, ends in found if is_unbounded(problem, ends, x)), None)
    return reason and f"Its {problem.measure!r} is infinite for every decision whose cost has no upper bound: {reason}."


def open_ends(ambiguity: AmbiguitySet) -> np.ndarray:
    """For each entry, whether it can fall without end, and in a second row whether it can rise."""
    return np.isinf(np.array(ambiguity.support.ranges))


def is_unbounded(problem: RiskProblem, ends: np.ndarray, x: np.ndarray | None = None) -> bool:
    """Whether some cost may rise without end as an entry runs to one of these open ends."""
    if not ends.any() or not problem.is_linear:
        return bool(ends.any())

    def rises(lower: np.ndarray, upper: np.ndarray) -> bool:
        free = np.full(len(problem.decisions.definitions) * (x is None), np.inf)
        box = np.append(lower, -free), np.append(upper, free)
        swings = (_steepest(cost, *box) * ends * problem.ambiguity.spread for cost in problem.costs)
        with np.errstate(invalid="ignore"):
            return any((own > _ROUNDING * problem.least_spread).any() for own in swings)

    if x is not None:
        return rises(x, x)
    decisions = problem.decisions
    return rises(decisions.lower, decisions.upper) and rises(decisions.region().lower, decisions.region().upper)


def _steepest(cost: RandomCost, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Bounds on how fast the cost rises as each entry falls, and in a second row as it rises."""
    least, greatest = cost.base.slopes.range(lower, upper)
    each = (np.max([_steepest(choice, lower, upper) for choice in group], axis=0) for group in cost.maxima)
    return sum(each, np.array([-least, greatest]))


def _heavy_tails(measure: Measure, known: AmbiguitySet) -> list[tuple[str, np.ndarray]]:
    """Each reason, with the ends of the entries at which it holds."""
    assert isinstance(measure, RDU | EVaR | CREM)
    is_exponential = isinstance(measure, EVaR) or isinstance(measure.utility, utilities.Exponential)
    power = power_at_zero(measure.distortion) if isinstance(measure, RDU) else 1.0
    if measure.utility.needs_positive_payoff and (is_law(known) or isinstance(known, MOMENT_SETS)):
        return [
            ("the payoff may be negative, and the utility is not defined there. Bound the support", open_ends(known))
        ]
    if isinstance(known, Independent):
        return _in_entries(known, is_exponential, power)
    reason = _in_set(known, is_exponential, power)
    return [] if reason is None else [(reason, open_ends(known))]


def _in_set(known: AmbiguitySet, is_exponential: bool, power: float) -> str | None:
    exponential = "so its members have no exponential moment, which the measure needs"
    if isinstance(known, MOMENT_SETS):
        if is_exponential:
            return f"a moment set limits only the variance, {exponential}. {_WAYS_OUT}; a LiftedSet takes a support"
        if power <= 0.5:
            return f"a moment set limits only the variance, and the distortion is too steep at 0 for that. {_WAYS_OUT}"
    if isinstance(known, WassersteinBall) and known.radius and math.isfinite(known.order):
        moves = "a Wasserstein ball lets ever less probability move ever further"
        if is_exponential:
            return f"{moves}, {exponential}. {_WAYS_OUT}"
        if power < 1 if known.order == 1 else power <= 0.5:
            return f"{moves}, and the distortion is too steep at 0 for that. {_WAYS_OUT}"
    if isinstance(known, LiftedSet) and is_exponential:
        return f"means and powers do not keep a little probability from lying far out, {exponential}. {_WAYS_OUT}"
    if isinstance(known, DivergenceBall) and is_law(known) and not is_known(known):
        if math.isfinite(known.divergence.slope_at_infinity):
            return (
                f"at a finite price, {known.divergence!r} moves probability to any outcome, however far out. Take "
                "KL() or ModifiedChiSquared(), or a ball around Scenarios"
            )
        if getattr(known.divergence, "theta", 2) == 1 and (is_exponential or power <= 0.5):
            return (
                "around a normal tail, a Kullback-Leibler ball holds tails that fall only as a power, too slowly for "
                "this measure. Take CVaR, or the distribution itself, or a ball around Scenarios"
            )
    return None


def _in_entries(known: Independent, is_exponential: bool, power: float) -> list[tuple[str, np.ndarray]]:
    found = []
    for j, law in known.laws.items() if is_exponential or power < 1 else ():
        for side, sign in enumerate((-1.0, 1.0)):
            growth = _growth(law, sign)
            # Where quantiles grow as p^-g, the weights p^r outrun them only for r > g.
            if growth > _HEAVY if is_exponential else math.log(growth) / _STEP >= power * (1 - GAP):
                ends = np.zeros((2, known.dimension), dtype=bool)
                ends[side, j] = True
                found.append((f"the tail of {law!r} is too heavy for the measure. {_WAYS_OUT}", ends))
    return found


def _growth(law: SciPyLaw, sign: float) -> float:
    """The ratio of two steps between quantiles, at tail probabilities that fall by equal factors."""
    if math.isfinite(law.upper if sign > 0 else law.lower):
        return 1.0
    first, second = np.abs(np.diff(law.at(sign * _FAR)))
    return float(second / first) if first and second else 1.0
