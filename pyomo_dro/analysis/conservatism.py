"""What the bounds on value-at-risk guarantee, and what they give away (Bertsimas and Sim, Theorem 2 and section 4)."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.ambiguity import Independent
from pyomo_dro.errors import UnsupportedError, naming
from pyomo_dro.inputs.scalars import count, number
from pyomo_dro.measures import VaR
from pyomo_dro.worst_case.downside import DEFAULT_EPSILON, downside_premium, fixed_budget
from pyomo_dro.worst_case.entropic import entropic_premium


def probability_bound(omega: float, entries: int = 1) -> float:
    """`exp(-omega^2 / (2 entries))`: the most probability with which a cost exceeds its bound.

    For the model "budget", give Gamma and the number of uncertain entries. For the others, give Omega alone. The paper
    has 7/16 where Hoeffding's inequality allows 1/2.
    """
    return math.exp(-(number(omega, "omega", at_least=0) ** 2) / (2 * count(entries, "entries")))


class Conservatism(NamedTuple):
    """A bound's `margin` above the mean, its `ratio` to the ellipsoid's, and the proven range of this ratio."""

    margin: float
    ratio: float
    least: float
    most: float


def conservatism(risk: Any) -> dict[str, Conservatism]:
    """Every bound on one `VaR` of bounded independent entries, at the variables' current values."""
    reading = risk.read()
    problem = reading.problem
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
