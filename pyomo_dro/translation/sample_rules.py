"""Decision rules that have a piece for each sample of a Wasserstein ball, or for each part of a mixture.

An outcome may not tell which it came from. All pieces that may apply are feasible, so one risk can take the cheapest.
"""

from collections.abc import Iterable

import numpy as np

from pyomo_dro.ambiguity.lifting import PartTerm, SampleTerm, feature_values
from pyomo_dro.ambiguity.lifting.events import candidates, may_overlap
from pyomo_dro.ambiguity.mixture import as_mixture
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.labels import logger
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.translation.uncertain import Reading


def is_by_origin(feature: object) -> bool:
    """Whether it depends on the sample or the part that an outcome came from."""
    return isinstance(feature, SampleTerm) or (isinstance(feature, PartTerm) and feature.seen is None)


def averages_samples(reading: object) -> bool:
    """Whether the member weighs the parts, and does not simply hold for each."""
    return (
        isinstance(reading, Reading)
        and any(map(is_by_origin, reading.features))
        and not isinstance(reading.problem.whole, UncertaintySet)
    )


def require_one_average(readings: Iterable[object]) -> None:
    """The part that is cheapest for one risk may be the dearest for another."""
    found = [own for own in readings if isinstance(own, Reading) and averages_samples(own)]
    for reading in found:
        problem, mine = reading.problem, reading.inputs.rules
        shares = any(other is not reading and mine.keys() & other.inputs.rules.keys() for other in found)
        if isinstance(problem, RiskProblem) and len(problem.costs) == 1 and not shares:
            continue
        name = next(term.name for term, rule in mine.values() if rule.ambiguity is not None)
        if (mixture := as_mixture(reading.source)) is None:
            raise UnsupportedError(
                f"'{problem.name}' uses '{name}', which has a rule for each sample of the ball. Such a variable stands "
                "in robust constraints, and in one risk of one cost. Use policy='affine' or 'piecewise'."
            )
        if may_overlap(mixture):
            logger.warning(
                f"'{name}' has a rule for each part of the Mixture, and the parts overlap. So what is found for "
                f"'{problem.name}' holds only if the part is known when deciding. Call at(outcome, part=...)."
            )
            return


def cheapest_samples(reading: Reading, points: np.ndarray) -> np.ndarray:
    """For each outcome, the sample or the part whose piece makes the risk's cost least."""
    problem, source = reading.problem, reading.source
    assert isinstance(problem, RiskProblem) and source is not None
    x, costs, mixture = problem.decisions.completed(reading.point()), [], as_mixture(source)
    origins = np.array(range(len(source.samples)) if mixture is None else mixture.live)  # type: ignore[attr-defined]
    for origin in origins:
        features = feature_values(source, reading.features, points, np.full(len(points), origin))
        costs.append(outcomes(problem.costs[0], np.hstack([points, features])[:, problem.entries], x)[0])
    if mixture is None:
        return np.argmin(costs, axis=0)
    return origins[np.where(candidates(mixture, points).T, np.nan_to_num(costs), np.inf).argmin(axis=0)]
