"""What the bounds on value-at-risk guarantee, and what they give away (Bertsimas and Sim, Theorem 2 and section 4)."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, Independent
from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid
from pyomo_dro.components.risk import RiskMember
from pyomo_dro.errors import DataError, UnsupportedError, naming
from pyomo_dro.inputs.scalars import count, number
from pyomo_dro.measures import VaR
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.downside import DEFAULT_EPSILON, downside_premium, fixed_budget
from pyomo_dro.worst_case.entropic import entropic_premium


def probability_bound(omega: float | Budget | Ellipsoid | Box, entries: int = 1) -> float:
    """`exp(-omega^2 / (2 entries))`: the most probability with which a cost exceeds its bound.

    For the model "budget", give Gamma and the number of uncertain entries. For the others, give Omega alone. The paper
    has 7/16 where Hoeffding's inequality allows 1/2.

    Given an uncertainty set, it bounds the probability that one affine row fails though it holds on that set. For a
    `Box` or a `Budget` the entries must be independent, symmetric, and within their ranges (Bertsimas and Sim, The
    Price of Robustness). For an `Ellipsoid` they must be `center + R @ u` with `R @ R.T = cov`, where u has independent
    entries that are standard normal, or have mean 0 and lie in [-1, 1].

    >>> round(probability_bound(Budget([0] * 100, deviation=1, budget=25)), 3)
    0.044
    """
    if isinstance(omega, AmbiguitySet):
        if entries != 1:
            raise DataError("A set knows its entries, so leave that argument out. Its marginal() has fewer.")
        return _bound_on(omega)
    return math.exp(-(number(omega, "omega", at_least=0) ** 2) / (2 * count(entries, "entries")))


def _bound_on(known: AmbiguitySet) -> float:
    if not isinstance(known, Box | Budget | Ellipsoid):
        raise UnsupportedError(
            f"There is no bound for a {type(known).__name__}, only for a Box, a Budget and an Ellipsoid. "
            "dro.out_of_sample measures the probability on data."
        )
    size = int(np.count_nonzero(known.deviation if isinstance(known, Budget) else known.spread))
    if isinstance(known, Ellipsoid):
        return probability_bound(known.radius) if np.any(known.cov) else 0.0
    return probability_bound(known.budget, size) if isinstance(known, Budget) and known.budget < size else 0.0


class Conservatism(NamedTuple):
    """A bound's `margin` above the mean, its `ratio` to the ellipsoid's, and the proven range of this ratio."""

    margin: float
    ratio: float
    least: float
    most: float


def conservatism(risk: Any) -> dict[str, Conservatism]:
    """Every bound on one `VaR` of bounded independent entries, at the variables' current values."""
    if not isinstance(risk, RiskMember):
        raise UnsupportedError(
            "Conservatism compares bounds on one risk with the measure VaR. For what a robust constraint costs, use "
            "dro.sweep over the size of its set, and for what a decision rule loses, dro.policy_gap."
        )
    reading = risk.read()
    problem = reading.problem
    assert isinstance(problem, RiskProblem)
    with naming(problem.name):
        if (
            not isinstance(problem.measure, VaR)
            or not isinstance(problem.ambiguity, Independent)
            or len(problem.costs) > 1
        ):
            raise UnsupportedError("Conservatism compares bounds on the VaR of one cost on Independent entries.")
        known, omega = problem.ambiguity, problem.measure.safety_factor
        slopes = problem.costs[0].base.at(problem.decisions.completed(reading.point()))[0][0]
        used = int(np.count_nonzero(slopes * known.spread))

        def budget_range(budget: float) -> tuple[float, float]:
            return min(1 / omega, 1), math.sqrt(math.floor(budget) + (budget % 1) ** 2) / omega

        ranges = {
            "ellipsoid": (1.0, 1.0),
            "piecewise": (1.0, 1 + problem.options.get("epsilon", DEFAULT_EPSILON)),
            "budget": budget_range(fixed_budget(problem)),
            "adaptive_budget": budget_range(omega * math.sqrt(used)),
        }
        margins = {method: downside_premium(problem, method, slopes) or 0.0 for method in ranges}
        margins |= {
            "evar": entropic_premium(known, slopes, omega**2 / 2)[0],
            "worst_case": float(np.abs(slopes) @ known.spread),
        }
        ranges |= {"evar": (0.0, 1.0), "worst_case": (1 / omega, math.sqrt(used) / omega)}
    base = margins["ellipsoid"]
    return {
        name: Conservatism(margin, margin / base if base else 1.0, *ranges[name]) for name, margin in margins.items()
    }
