import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, DivergenceBall, ProbabilityBounds, Scenarios
from pyomo_dro.ambiguity.divergence import FiniteSet, is_known, possible, possible_probabilities
from pyomo_dro.ambiguity.members import members
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import NonlinearRow
from pyomo_dro.counterparts.expectation.primitive import OPTIONS
from pyomo_dro.counterparts.expectation.scenarios import named, possible_samples, worst_mean
from pyomo_dro.counterparts.notation import POLYLINE
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG, ScenarioRule, cost_range, loss_bounds
from pyomo_dro.counterparts.risk.tail_mixture import unless_small
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures import distortions
from pyomo_dro.measures.divergences import Variation
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.projections import has_linear_utility

MOST_WEIGHTS = 16  # up to here, branching on the decisions themselves beats SCIP
_ENDS = np.geomspace(1e-14, 1e-2, 10_000)
_GRID = np.unique(np.concatenate([_ENDS, np.linspace(0, 1, 2**15 + 1), 1 - _ENDS]))
_SAME_PROBABILITY = 1e-15  # Probabilities that differ by less are equal but for their last digit.
_MOST_LISTED = 14  # scenarios, all of whose events are listed
_MARGIN = 1e-9  # Computed ranges are widened by this, so that rounding cuts off no point.


def nominal_probabilities(problem: RiskProblem) -> np.ndarray:
    return possible_probabilities(problem.ambiguity)


def ranked_probabilities(ambiguity: FiniteSet, order: np.ndarray) -> np.ndarray:
    """The probabilities whose tails a weighting takes, for scenarios in this order from the worst.

    They are the nominal ones. Within bounds one member is the worst for every distortion, and they are that.
    """
    if isinstance(ambiguity, ProbabilityBounds):
        return ambiguity.worst_probabilities(order)
    return possible_probabilities(ambiguity)[order]


def closed_form_tails(ambiguity: AmbiguitySet | None) -> Polyline | None:
    """The worst probability of the tail with each nominal probability, where no loss or distortion changes it."""
    if is_known(ambiguity) or isinstance(ambiguity, ProbabilityBounds):
        return Polyline([0, 1], [0, 1])
    if not isinstance(ambiguity, DivergenceBall) or not isinstance(ambiguity.divergence, Variation):
        return None
    x = np.unique([0, max(1 - ambiguity.radius / 2, 0), 1])
    return Polyline(x, np.minimum(x + ambiguity.radius / 2, 1))


def weighting(problem: RiskProblem, tails: Polyline) -> Polyline:
    """`h(tails(P))`, at least at every nominal probability P that a tail of the scenarios can have."""
    h, p = problem.measure.distortion, nominal_probabilities(problem)
    if isinstance(h, distortions.PiecewiseLinear):
        x = np.union1d(tails.x, np.interp(h.line.x[:-1], tails.y, tails.x).round(15))
        return Polyline(x, h(tails(x))).pruned()
    if isinstance(problem.ambiguity, ProbabilityBounds):
        x = _tails_within(problem.ambiguity)
    elif np.ptp(p) < _SAME_PROBABILITY:
        x = np.linspace(0, 1, len(p) + 1)
    elif len(p) <= _MOST_LISTED:
        x = _events(len(p)) @ p
    else:
        least = p[p > 0].min() * (1 - _MARGIN)
        x = np.union1d(tails.x, np.interp(_GRID, tails.y, tails.x)).clip(least, 1 - least)
    x = np.unique(np.append(x, [0, 1]).round(14).clip(0, 1))
    return Polyline(x, np.append(h(tails(x[:-1])), 1))


def _events(size: int) -> np.ndarray:
    return (np.arange(2**size)[:, None] >> np.arange(size)) & 1


def _tails_within(bounds: ProbabilityBounds) -> np.ndarray:
    """The worst probabilities that events can have, or a fine grid of them."""
    lower, upper = bounds.lower[possible(bounds)], bounds.upper[possible(bounds)]
    if not (np.ptp(lower) or np.ptp(upper)):
        events = np.arange(len(lower) + 1)[:, None]
        return np.minimum(events @ upper[:1], 1 - events[::-1] @ lower[:1])
    if len(lower) <= _MOST_LISTED:
        return np.minimum(_events(len(lower)) @ upper, 1 - (1 - _events(len(lower))) @ lower)
    return _GRID.clip(np.minimum(upper, 1 - lower.sum() + lower).min() * (1 - _MARGIN), 1)


def signed_bound(problem: RiskProblem, cost: RandomCost, program: Program, lines: list[Polyline]) -> list[Affine]:
    """Bounds on the nominal risk for rising polylines of any shape. Each is a sum of tail means with either sign."""
    samples, p, utility = possible_samples(problem.ambiguity), nominal_probabilities(problem), problem.measure.utility
    losses, size = loss_bounds(problem, cost, samples, program), len(p)
    known = problem.ambiguity if isinstance(problem.ambiguity, ProbabilityBounds) else Scenarios._of(p[:, None], p)
    unit = losses.magnitude()
    losses = losses / unit
    if any((np.diff(line.slopes) > 0).any() for line in lines):
        low, high = cost_range(problem, cost, samples)
        is_affine = not cost.maxima and has_linear_utility(problem.measure)
        if not is_affine or problem.decisions.adapts:  # a rule's coefficients have no bounds to branch on
            # Raising a loss never lowers the risk, so bounds on the losses can stand for them in both signs.
            ends = [np.nan_to_num(-utility(-end), posinf=np.inf) / unit for end in (low, high)]
            bounds = program.variables(size, "outcome", *ends)
            program.nonnegative(bounds - losses, "outcomes")
            losses = bounds
    short, found = named(program, losses, "outcome"), []
    for line in lines:
        corners, drops = line.x[1:-1], -np.diff(line.slopes)
        falls = drops > 0
        thresholds = program.variables(falls.sum(), "threshold")
        excesses = program.variables(size * falls.sum(), "excess", lower=0)
        program.nonnegative(excesses + thresholds.repeat(size) - short.tile(falls.sum()), "tail")
        weighted = (excesses * drops[falls].repeat(size)).scatter(np.tile(np.arange(size), falls.sum()), size)
        total = (drops * corners)[falls] @ thresholds + _mean(known, program, weighted + line.slopes[-1] * losses)
        if line.y[0] > 0:
            largest = program.variables(1, "largest")
            program.nonnegative(largest - short, "worst")
            total += line.y[0] * largest
        if not falls.all():
            total -= _tail_sums(program, losses, known, corners[~falls], -drops[~falls])
        found.append(unit * total)
    return found


def _mean(known: Scenarios | ProbabilityBounds, program: Program, values: Affine) -> Affine:
    return known.probabilities @ values if isinstance(known, Scenarios) else worst_mean(known, program, values)


def _tail_sums(
    program: Program, losses: Affine, known: Scenarios | ProbabilityBounds, masses: np.ndarray, factors: np.ndarray
) -> Affine:
    """A lower bound on the sum, by `factors`, of the losses' integrals over their worst tails of these masses.

    It weights the losses with variables, and has one product for each variable in the losses, not each scenario.
    """
    size, (matrix, used) = len(losses), losses.compressed()
    nominal = known.probabilities if isinstance(known, Scenarios) else possible_probabilities(known)
    p = nominal if isinstance(known, Scenarios) else known.upper[possible(known)]
    shares = program.variables(size * len(masses), "share", 0, 1)
    owners, scenarios = np.divmod(np.arange(len(shares)), size)
    program.zero((shares * p[scenarios]).scatter(owners, len(masses)) - masses, "tail_mass")
    if isinstance(known, ProbabilityBounds):  # all tails lie in one member
        program.nonnegative(members(known, program)[0][scenarios] / p[scenarios] - shares, "member")
    weights = program.variables(size, "weight", 0, p * factors.sum())
    program.zero(weights - (shares * (factors[owners] * p[scenarios])).scatter(scenarios, size), "weights")
    slopes = matrix.toarray()
    means = nominal @ slopes if len(used) < size else np.zeros(len(used))
    slopes = slopes - means

    def largest(columns: np.ndarray) -> np.ndarray:
        order = np.argsort(-columns, axis=0)
        reached = np.cumsum(p[order], axis=0)
        levels = sum(factor * np.minimum(reached, mass) for factor, mass in zip(factors, masses, strict=True))
        return (np.diff(levels, axis=0, prepend=0) * np.take_along_axis(columns, order, axis=0)).sum(axis=0)

    rates = program.variables(len(used), "rate", -largest(-slopes) - _MARGIN, largest(slopes) + _MARGIN)
    program.zero(rates - weights.mapped(slopes.T), "rates")
    total = program.variables(1, "products")
    formula = Formula(0.0, {int(total.columns[0]): 1.0})
    for pair in zip(used.tolist(), rates.columns.tolist(), strict=True):
        formula.add_term(pair, -1.0)
    program.nonlinear.append(NonlinearRow(formula, -np.inf, 0.0, "products", needs_global=True))
    return total + losses.constant @ weights + (factors @ masses * means) @ Affine.variables(used)


@register_rule
class Bilinear(ScenarioRule):
    """A convex or inverse-S distortion, or a utility that is not concave, on Scenarios, bounds or a variation ball.

    Problem: the worst rank-dependent value of the losses L_i(x).
    """

    result = (
        "s E[L] plus the sum of the d_j p_j CVaR(L), each at the tail probability p_j, is at most rho. Where d_j < 0, "
        "the CVaR is a product of x with variable weights on the scenarios. A variation ball adds r / 2 to each tail "
        "probability. A distortion h that is not piecewise linear is replaced by one that is, at most `error` above "
        "it."
    )
    latex = r"s\, E[L] + \sum_j d_j p_j \mathrm{CVaR}_{p_j}(L) \le \rho"
    symbols = POLYLINE
    method = "bilinear"
    convex = False
    guarantee = Guarantee.SAFE
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Theorem 9 and EC.8"
    options = {"error": 1e-3, "sos2": "native", "max_variables": OPTIONS["max_variables"]}

    def obstacle(self, problem: RiskProblem) -> str | None:
        if closed_form_tails(problem.ambiguity) is None:
            return "needs Scenarios, ProbabilityBounds or a variation ball"
        return unless_small(problem, len(self.line(problem)))

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        exact = isinstance(problem.measure.distortion, distortions.PiecewiseLinear)
        return Guarantee.EXACT if exact else self.guarantee

    def line(self, problem: RiskProblem) -> Polyline:
        tails = closed_form_tails(problem.ambiguity)
        assert tails is not None
        line, error = weighting(problem, tails), number(self.option(problem, "error"), "error", above=0, below=1)
        exact = isinstance(problem.measure.distortion, distortions.PiecewiseLinear)
        return line if exact else line.simplified(error / 2, 1)

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        return signed_bound(problem, cost, program, [self.line(problem)])[0]
