"""A risk on a known distribution, restated on draws from it."""

import math
from dataclasses import dataclass, fields

from pyomo_dro.ambiguity import DivergenceBall, Independent, Mixture
from pyomo_dro.ambiguity.divergence import is_known
from pyomo_dro.ambiguity.draws import can_draw, drawn
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.inputs.scalars import count
from pyomo_dro.measures import CREM, RDU, VaR, distortions
from pyomo_dro.problems.problem import RiskProblem
from pyomo_dro.problems.projections import has_linear_utility, is_convex

OPTIONS = {"samples": None, "seed": 0}
MOST_DRAWS, _MOST_WRITTEN = 2**17, 2**15
_LEAST, _USUAL, _FOR_CUTS = 512, 4096, 16_384
_FEW_DECISIONS = 20  # up to which cuts take many draws at little cost
_FOR_A_SEARCH = 64  # A risk that is not convex is searched globally, with work for each draw.
_MOST_TERMS = 400_000  # draws times the rows of the cost
_IN_THE_TAIL = 64  # draws that the measure's tail should hold


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnRisk(RiskProblem):
    """`stated` is the same risk on the distribution itself."""

    stated: RiskProblem


def can_sample(problem: object) -> bool:
    """`Bounded` entries are worst at their bounds for a convex risk, and can then be drawn too."""
    if not isinstance(problem, RiskProblem):
        return False
    is_spread = is_convex(problem.measure) and all(cost.is_convex_in_z for cost in problem.costs)
    return can_draw(problem.ambiguity) or (isinstance(problem.ambiguity, Independent) and is_spread)


def can_descend(problem: RiskProblem) -> bool:
    """Whether the risk is not convex, and is a sum of the ranked costs with weights that do not depend on them."""
    measure = problem.measure
    is_distorted = isinstance(measure, RDU) and not measure.is_convex and has_linear_utility(measure)
    return isinstance(measure, VaR) or (is_distorted and is_known(problem.ambiguity))


def tail_level(problem: RiskProblem) -> float:
    """The nominal probability of the tail that decides the risk, where the measure names one, and else 1."""
    alpha, ball = getattr(problem.measure, "alpha", 1.0), problem.ambiguity
    if isinstance(problem.measure, VaR) and isinstance(ball, DivergenceBall) and not is_known(ball):
        return ball.divergence.perturbed_risk(alpha, ball.radius)
    return alpha


def sample_size(problem: RiskProblem, iterative: bool = True) -> int:
    """The option `samples`, or a power of 2 that suits the measure, the cost, and whether cuts may solve it."""
    if (given := problem.options.get("samples")) is not None:
        return count(given, "samples", 2)
    measure = problem.measure
    if not (is_convex(measure) or isinstance(measure, VaR) or (iterative and can_descend(problem))):
        return _FOR_A_SEARCH
    if isinstance(known := problem.ambiguity, Mixture) and not is_finite(drawn(known, 2, 0)):
        usual = _LEAST  # beside other sets, each draw is written down
    elif iterative:
        few = _FEW_DECISIONS if is_convex(measure) else _FEW_DECISIONS // 4  # a descent solves several times
        usual = _FOR_CUTS if len(problem.decisions) <= few and not isinstance(measure, CREM) else _USUAL
    else:  # each draw is written down, which takes a cone or many rows for all but the simplest risks
        is_simple = isinstance(getattr(measure, "distortion", None), distortions.PiecewiseLinear)
        usual = _USUAL if is_simple and is_known(problem.ambiguity) else _LEAST
    affordable = max(_MOST_TERMS // sum(len(cost.leaves()) for cost in problem.costs), _LEAST)
    needed = min(_IN_THE_TAIL / (tail_level(problem) or 1), MOST_DRAWS if iterative else _MOST_WRITTEN)
    return 2 ** max(int(math.log2(min(affordable, usual))), math.ceil(math.log2(needed)))


def on_draws(problem: RiskProblem, size: int) -> DrawnRisk:
    """The risks of one random vector share their draws, as long as they ask for as many with the same seed."""
    key = size, count(problem.options.get("seed", OPTIONS["seed"]), "seed", 0)
    kept = vars(problem.whole).setdefault("_draws", {})
    if key not in kept:
        kept[key] = drawn(problem.whole, *key)
    shared = {own.name: getattr(problem, own.name) for own in fields(RiskProblem)}
    shared |= {"whole": kept[key], "ambiguity": kept[key].marginal(problem.entries), "method": "auto"}
    return DrawnRisk(stated=problem, **shared)
