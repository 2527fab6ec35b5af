"""Decision rules that have a part for each sample of a Wasserstein ball.

An outcome does not tell which sample it came from. All parts are feasible, so one risk can take the cheapest.
"""

from collections.abc import Iterable

import numpy as np

from pyomo_dro.ambiguity.lifting import SampleTerm, feature_values
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.translation.uncertain import Reading


def averages_samples(reading: object) -> bool:
    """Whether the member weighs the parts, and does not simply hold for each."""
    return (
        isinstance(reading, Reading)
        and any(isinstance(feature, SampleTerm) for feature in reading.features)
        and not isinstance(reading.problem.whole, UncertaintySet)
    )


def require_one_average(readings: Iterable[object]) -> None:
    """The part that is cheapest for one risk may be the dearest for another."""
    found = [own for own in readings if isinstance(own, Reading) and averages_samples(own)]
    for reading in found:
        problem, mine = reading.problem, reading.inputs.rules
        shares = any(other is not reading and mine.keys() & other.inputs.rules.keys() for other in found)
        if not isinstance(problem, RiskProblem) or len(problem.costs) > 1 or shares:
            name = next(term.name for term, rule in mine.values() if rule.ambiguity is not None)
            raise UnsupportedError(
                f"'{problem.name}' uses '{name}', which has a rule for each sample of the ball. Such a variable stands "
                "in robust constraints, and in one risk of one cost. Use policy='affine' or 'piecewise'."
            )


def cheapest_samples(reading: Reading, points: np.ndarray) -> np.ndarray:
    """For each outcome, the sample whose part makes the risk's cost least."""
    problem, source = reading.problem, reading.source
    assert isinstance(problem, RiskProblem) and source is not None
    x, costs = problem.decisions.completed(reading.point()), []
    for sample in range(len(source.samples)):  # type: ignore[attr-defined]
        features = feature_values(source, reading.features, points, np.full(len(points), sample))
        costs.append(outcomes(problem.costs[0], np.hstack([points, features])[:, problem.entries], x)[0])
    return np.argmin(costs, axis=0)
