"""Closed forms: the risk of an affine cost that is normally distributed, and the mean of a quadratic one."""

import math

import numpy as np
from scipy import sparse, special

from pyomo_dro.ambiguity import Gaussian, Independent
from pyomo_dro.ambiguity.divergence import centre_of, is_known
from pyomo_dro.ambiguity.forms import Law, form_of, is_normal
from pyomo_dro.ambiguity.independent import UNIFORM
from pyomo_dro.measures import RDU, EVaR, VaR
from pyomo_dro.measures.slope_norms import normal_value
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.projections import has_linear_utility, is_mean
from pyomo_dro.worst_case.quadrature import risk_on

STANDARD = Gaussian(0, 1)


def has_normal_form(problem: RiskProblem, cost: RandomCost) -> bool:
    """Whether the risk is the cost's mean plus `normal_factor` of its deviations."""
    law, measure = centre_of(problem.ambiguity), problem.measure
    if is_mean(problem):
        return cost.is_affine_in_z or (len(cost.leaves()) == 1 and _has_variances(law))
    if not (is_normal(law) and cost.is_affine_in_z and has_linear_utility(measure)):
        return False
    if is_known(problem.ambiguity):
        return isinstance(measure, RDU | EVaR | VaR)
    return isinstance(measure, RDU) and measure.is_convex


def _has_variances(law: Law) -> bool:
    return not isinstance(law, Independent) or (law.is_known and all(own.has_variance for own in law.laws.values()))


def root_of(law: Law) -> np.ndarray | sparse.csr_array:
    """F with `F'F` the covariance. Independent entries must have known variances for that."""
    if not isinstance(law, Independent):
        return law.root
    return sparse.diags_array(law.spread * law.is_random / np.where(law.kinds == UNIFORM, math.sqrt(3), 1)).tocsr()


def normal_factor(problem: RiskProblem) -> float:
    """How many deviations above its mean the measure puts a normal variable. A linear utility is left out."""
    measure = problem.measure
    if is_mean(problem):
        return 0.0
    if not is_known(problem.ambiguity):
        # The ball's members give the form every distribution that is as near to its own.
        atoms = form_of(STANDARD, np.ones(1)).atoms()
        shift, scale = measure.utility.intercepts[0], measure.utility.slopes[0]
        return (risk_on(problem, atoms, atoms.samples[:, 0]) + shift) / scale
    if isinstance(measure, RDU):
        return normal_value(measure.distortion)
    return math.sqrt(2 * measure.rarity) if isinstance(measure, EVaR) else -float(special.ndtri(measure.alpha))


def normal_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> float:
    law = centre_of(problem.ambiguity)
    if cost.is_affine_in_z:
        (slopes,), (level,) = cost.base.at(x)
        premium = 0.0 if is_mean(problem) else normal_factor(problem) * np.linalg.norm(root_of(law) @ slopes)
        return float(problem.measure.of_certain(level + slopes @ law.mean + premium))
    # A quadratic's mean is its value at the mean, plus half its second difference along each axis.
    axes = sparse.csr_array(root_of(law)).toarray()
    centre, *others = outcomes(cost, np.vstack([law.mean, law.mean + axes, law.mean - axes]), x)[0]
    return float(problem.measure.of_certain(centre + np.subtract(others, centre).sum() / 2))
