"""The sets in which a random vector lies together with its features."""

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifting.features import Feature
from pyomo_dro.ambiguity.uncertainty.base import UncertaintySet
from pyomo_dro.errors import UnsupportedError


def lifted_support(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> UncertaintySet:
    """A set that holds `(z, features(z))` for every z in the support."""
    if features:
        raise UnsupportedError('This set takes only policy="affine".')
    return ambiguity.support


def lifted(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> AmbiguitySet:
    """A set that holds the distribution of `(z, features(z))` for every member."""
    if features:
        raise UnsupportedError('This set takes only policy="affine".')
    return ambiguity
