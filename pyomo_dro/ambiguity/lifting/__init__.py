"""Decision rules as affine functions of a lifted random vector, which is z followed by some features of it."""

from pyomo_dro.ambiguity.lifting.features import Auxiliary, Feature, Hinge, PartTerm, SampleTerm
from pyomo_dro.ambiguity.lifting.sets import lifted, lifted_support
from pyomo_dro.ambiguity.lifting.terms import basis
from pyomo_dro.ambiguity.lifting.values import feature_values

__all__ = [
    "Auxiliary",
    "Feature",
    "Hinge",
    "PartTerm",
    "SampleTerm",
    "basis",
    "feature_values",
    "lifted",
    "lifted_support",
]
