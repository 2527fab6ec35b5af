"""The features at given outcomes."""

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifting.features import Feature
from pyomo_dro.errors import UnsupportedError


def feature_values(
    ambiguity: AmbiguitySet, features: tuple[Feature, ...], points: np.ndarray, samples: np.ndarray | None = None
) -> np.ndarray:
    """A row for each point and a column for each feature."""
    if features:
        raise UnsupportedError('This set takes only policy="affine".')
    return np.zeros((len(points), 0))
