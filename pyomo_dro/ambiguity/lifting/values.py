"""The features at given outcomes."""

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.ball import ball_values
from pyomo_dro.ambiguity.lifting.events import part_values
from pyomo_dro.ambiguity.lifting.features import Auxiliary, Feature, Hinge, PartTerm, require_defined
from pyomo_dro.ambiguity.mixture import as_mixture
from pyomo_dro.ambiguity.wasserstein import WassersteinBall


def feature_values(
    ambiguity: AmbiguitySet, features: tuple[Feature, ...], points: np.ndarray, samples: np.ndarray | None = None
) -> np.ndarray:
    """A row for each point and a column for each feature, which is NaN where an entry that it needs is.

    On a Wasserstein ball, `samples` has the sample whose rule each point follows: by default the nearest. On a
    mixture it has the part.
    """
    require_defined(ambiguity, features)
    if isinstance(ambiguity, WassersteinBall):
        return ball_values(ambiguity, features, points, samples)
    values, auxiliaries = np.zeros((len(points), len(features))), {}
    for place, own in enumerate(features):
        if isinstance(own, Hinge):
            values[:, place] = np.maximum(points[:, own.entry] - own.knot, 0)
        elif isinstance(own, Auxiliary):
            auxiliaries[place] = own.place
    terms = {place: own for place, own in enumerate(features) if isinstance(own, PartTerm)}
    if terms and (mixture := as_mixture(ambiguity)) is not None:
        values[:, list(terms)] = part_values(mixture, list(terms.values()), points, samples)
    if auxiliaries and isinstance(ambiguity, LiftedSet):
        (lower, upper), places = ambiguity.support.ranges, list(auxiliaries.values())
        needs = np.array([np.isin(np.arange(len(lower)), ambiguity.auxiliary_ties[k]) for k in places]) & (
            lower < upper
        )
        found = ambiguity.least_auxiliaries(np.where(np.isnan(points), ambiguity.mean, points), places)
        values[:, list(auxiliaries)] = np.where(np.isnan(points) @ needs.T, np.nan, found)
    return values
