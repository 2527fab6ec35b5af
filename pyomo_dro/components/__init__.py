"""The Pyomo components."""

from pyomo_dro.components.chance_constraint import DistributionallyRobustChanceConstraint
from pyomo_dro.components.lazy_constraint import LazyConstraint
from pyomo_dro.components.lmi_constraint import LMIConstraint
from pyomo_dro.components.random_param import RandomParam
from pyomo_dro.components.risk import Risk
from pyomo_dro.components.risk_objective import CREMObjective, RiskObjective, RobustRDUObjective

__all__ = [
    "CREMObjective",
    "DistributionallyRobustChanceConstraint",
    "LMIConstraint",
    "LazyConstraint",
    "RandomParam",
    "Risk",
    "RiskObjective",
    "RobustRDUObjective",
]
