"""Pyomo components, and the translation between Pyomo models and arrays."""

from pyomo_dro.components.chance_constraint import DistributionallyRobustChanceConstraint
from pyomo_dro.components.lmi_constraint import LMIConstraint
from pyomo_dro.components.origins import counterpart_of, source_of
from pyomo_dro.components.random_param import RandomParam

__all__ = ["DistributionallyRobustChanceConstraint", "LMIConstraint", "RandomParam", "counterpart_of", "source_of"]
