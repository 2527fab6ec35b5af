"""Costs on a known distribution that vary through one linear form, and expectations that are sums of such."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import DivergenceBall, Gaussian, Independent, KernelDensity, Scenarios
from pyomo_dro.ambiguity.divergence import centre_of, is_known
from pyomo_dro.ambiguity.forms import Law, all_outcomes, can_convolve, can_list, form_of, is_normal
from pyomo_dro.conic import Affine
from pyomo_dro.errors import ModelError
from pyomo_dro.measures import RDU, EVaR, Measure, VaR, distortions, utilities
from pyomo_dro.measures.enveloping import CREM, PEM
from pyomo_dro.measures.slope_norms import power_at_zero
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.problem import RiskProblem
from pyomo_dro.problems.rows import RandomRows
from pyomo_dro.tolerances import TINY

LAWS = Gaussian, KernelDensity, Independent, DivergenceBall
"""The known distributions other than scenarios, and the balls, which `is_law` sorts by their centres."""

_FAR = 1e4  # where a function is tried
_REACH = 1e3  # in deviations. A cost is linear that far out, so the mean beyond is nearly all that counts.
_MOST_KERNELS = 2000  # Each is integrated anew for each direction.


def is_law(ambiguity: object) -> bool:
    return isinstance(ambiguity, LAWS) and isinstance(centre_of(ambiguity), Law)


def is_convex(measure: Measure) -> bool:
    """Whether the risk is convex in the cost, and so grows when the cost is spread out."""
    return getattr(measure, "is_convex", False) and not isinstance(measure, VaR | PEM)


def has_linear_utility(measure: Measure) -> bool:
    utility = getattr(measure, "utility", None)
    return isinstance(utility, utilities.PiecewiseLinear) and len(utility.slopes) == 1


def is_mean(problem: RiskProblem) -> bool:
    """Whether the risk is the expectation under one distribution, which is the sum of its terms'."""
    measure = problem.measure
    is_plain = isinstance(measure, RDU) and isinstance(measure.distortion, distortions.PiecewiseLinear)
    return (
        is_plain and len(measure.distortion.line) == 1 and has_linear_utility(measure) and is_known(problem.ambiguity)
    )


def stresses_tails(problem: RiskProblem) -> bool:
    """Whether the risk may weigh a rare outcome by any multiple of its probability."""
    measure = problem.measure
    is_mild = power_at_zero(measure.distortion) == 1 if isinstance(measure, RDU) else isinstance(measure, CREM)
    return not (is_mild and isinstance(measure.utility, utilities.PiecewiseLinear) and is_known(problem.ambiguity))


@dataclass(frozen=True, eq=False)
class Projection:
    """A `cost` in the entries of `law`, which varies through `direction(x)'z`. With no direction, z is discrete.

    The cells that lie more than `reach` deviations out become one on each side.
    """

    law: Law
    cost: RandomCost
    direction: Affine | None
    reach: float = math.inf

    @property
    def is_fixed(self) -> bool:
        return self.direction is None or self.direction.is_constant

    @property
    def is_convolution(self) -> bool:
        law = self.law
        is_sum = isinstance(law, Independent) and int(law.is_random.sum()) > 1
        return is_sum and not is_normal(law) and self.direction is not None

    def atoms(self, x: np.ndarray) -> Scenarios:
        """The points of the quadrature at this decision."""
        if self.direction is None or self.direction.is_constant:
            return self._fixed_atoms
        return form_of(self.law, self.direction.at(x)).atoms()

    @cached_property
    def _fixed_atoms(self) -> Scenarios:
        if self.direction is not None:
            return self._within_reach(form_of(self.law, self.direction.constant).atoms())
        assert isinstance(self.law, Independent) and (found := all_outcomes(self.law)) is not None
        return found

    def _within_reach(self, atoms: Scenarios) -> Scenarios:
        near = (np.abs(atoms.samples - self.law.mean) <= self.reach * np.maximum(self.law.spread, TINY)).all(axis=1)
        if near.all() or not isinstance(self.law, Independent) or not self.law.laws:
            return atoms
        starts = np.union1d(0, np.flatnonzero(near | np.roll(near, 1)))
        masses = np.add.reduceat(atoms.probabilities, starts)
        return Scenarios._of(
            np.add.reduceat(atoms.samples * atoms.probabilities[:, None], starts) / masses[:, None], masses
        )


def projection(law: Law, cost: RandomCost) -> Projection | None:
    """The cost on just the entries that it holds, if quadrature can take it."""
    if not _is_finite(cost):
        return None
    entries = np.unique(np.concatenate([_entries(leaf) for leaf in cost.leaves()]))
    if len(entries) < law.dimension:
        entries = entries if len(entries) else np.zeros(1, dtype=int)
        basis = sparse.eye_array(law.dimension, format="csc")[:, entries]
        law, cost = law.marginal(entries), cost.substituted(np.zeros(law.dimension), basis)
    is_discrete = isinstance(law, Independent) and can_list(law)
    if is_discrete or law.dimension == 1:
        return Projection(law, cost, Affine.of(1.0) if law.dimension == 1 else None)
    rows = RandomRows.stack(cost.leaves())
    if not (rows.is_linear and cost.is_convex_in_z) or (common := rows.common_direction()) is None:
        return None
    found = Projection(law, cost, common[0])
    if isinstance(law, Independent) and found.is_convolution and not can_convolve(law):
        return None
    return None if isinstance(law, KernelDensity) and len(law.samples) > _MOST_KERNELS and not found.is_fixed else found


def projections(problem: RiskProblem, cost: RandomCost) -> tuple[RandomRows, list[Projection]] | None:
    """The cost as an affine row plus projections. Unless the risk is a mean, that is 0 plus a single one."""
    law, nothing = centre_of(problem.ambiguity), RandomRows.certain(0.0, cost.base.dimension)
    if not is_mean(problem):
        whole = _for_measure(problem, projection(law, cost))
        return None if whole is None else (nothing, [whole])
    affine, terms = _terms(cost)
    found = [projection(law, term) for term in terms]
    return None if None in found else (affine, [own for own in found if own is not None])


def _for_measure(problem: RiskProblem, whole: Projection | None) -> Projection | None:
    """The projection as far as the measure's oracle can resolve it, if that is far enough."""
    if whole is None or (whole.is_convolution and stresses_tails(problem)):  # a transform drowns the far tails
        return None
    measure = problem.measure
    is_exponential = isinstance(measure, EVaR) or isinstance(measure.utility, utilities.Exponential)
    if is_exponential and not is_known(problem.ambiguity):  # the search in a ball is relative to the largest loss
        return None
    if isinstance(measure, RDU):
        return whole
    # The other measures' tolerances are relative to the largest cost too, which a heavy tail would make huge.
    has_laws = isinstance(whole.law, Independent) and whole.law.laws
    return None if has_laws and not whole.cost.is_linear else replace(whole, reach=_REACH)


def _is_finite(cost: RandomCost) -> bool:
    """Whether its functions have values far out on both sides, as a power has and a logarithm has not."""
    if cost.function_obstacle is None:
        return True
    plain = cost.mapped(lambda _: RandomRows(Affine.of(1.0), Affine.of(0.0)))
    try:
        return bool(np.isfinite(outcomes(plain, np.array([[-_FAR], [_FAR]]), np.zeros(0))[0]).all())
    except ModelError:
        return False


def _terms(cost: RandomCost) -> tuple[RandomRows, list[RandomCost]]:
    base, nothing = cost.base, RandomRows.certain(0.0, cost.base.dimension)
    terms = [RandomCost(nothing, (group,)) for group in cost.maxima]
    return (base, terms) if base.is_linear else (nothing, [RandomCost(base), *terms])


def _entries(row: RandomRows) -> np.ndarray:
    found = [row.used_entries()]
    for curvature in filter(None, row.curvatures):
        found += [np.flatnonzero(matrix.any(axis=0)) for matrix in curvature.matrices.values()]
        found += [] if curvature.squares is None else [curvature.squares.used_entries()]
    return np.concatenate(found)
