"""A weighted sum of measures: where its worst case is the sum of its terms' own, and where it is one convex problem."""

from typing import Any

from pyomo_dro.ambiguity import DivergencePenalty, Independent, Scenarios
from pyomo_dro.ambiguity.densities import NormalMixture
from pyomo_dro.ambiguity.divergence import centre_of, is_known
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.measures import RDU, EVaR, WorstCase, distortions
from pyomo_dro.measures.distortions.base import ConicDistortion
from pyomo_dro.measures.risks import Term
from pyomo_dro.measures.sums import weighted_sum
from pyomo_dro.problems.problem import RiskProblem

NOT_SEPARATE = (
    "cannot take these terms under one worst distribution of this set. It takes rank-dependent terms with one utility, "
    "such as the mean and CVaRs, plus WorstCase, on any set; any terms on a known distribution; and EVaR and other "
    "utilities too around Scenarios. For the sum of each term's own worst case, which is safe, give each a dro.Risk"
)


def separate_terms(problem: RiskProblem) -> list[Term] | None:
    """Terms whose worst cases add up to that of the sum, if there are any but the sum itself."""
    parts = list(problem.measure.parts)
    if _has_one_worst_distribution(problem):
        return parts
    largest = [part for part in parts if isinstance(part[1], WorstCase)]  # which no distribution changes
    others = [part for part in parts if part not in largest]
    if len(others) <= 1 and not isinstance(problem.ambiguity, DivergencePenalty):
        return parts
    if not largest:
        return None
    return largest + (
        [(1.0, weighted_sum((w * v, own) for w, part in others for v, own in part.terms))] if others else []
    )


def _has_one_worst_distribution(problem: RiskProblem) -> bool:
    """On `Bounded` entries, every convex risk of a convex cost is worst where they sit at their bounds."""
    known: Any = problem.ambiguity
    if isinstance(known, Independent) and not known.is_known:
        return problem.measure.is_convex and all(cost.is_convex_in_z for cost in problem.costs)
    is_law = isinstance(centre_of(known), Scenarios | NormalMixture | Independent) and is_known(known)
    return is_law or isinstance(known, UncertaintySet) or getattr(known, "radius", None) == 0


def is_jointly_concave(problem: RiskProblem) -> bool:
    """Whether each term is a concave function of the scenarios' probabilities, with a conic form."""
    kinds = ConicDistortion | distortions.PiecewiseLinear
    return is_finite(problem.ambiguity) and all(
        isinstance(own, EVaR) or (isinstance(own, RDU) and own.is_convex and isinstance(own.distortion, kinds))
        for _, own in problem.measure.parts
    )
