"""The Pyomo components."""

from pyomo_dro.components.adaptive_var import AdaptiveVar
from pyomo_dro.components.chance_constraint import DistributionallyRobustChanceConstraint
from pyomo_dro.components.lazy_constraint import LazyConstraint
from pyomo_dro.components.lmi_constraint import LMIConstraint
from pyomo_dro.components.random_param import RandomParam
from pyomo_dro.components.risk import Risk
from pyomo_dro.components.risk_objective import CREMObjective, RiskObjective, RobustRDUObjective
from pyomo_dro.components.robust_constraint import RobustConstraint

__all__ = [
    "AdaptiveVar",
    "CREMObjective",
    "DistributionallyRobustChanceConstraint",
    "LMIConstraint",
    "LazyConstraint",
    "RandomParam",
    "Risk",
    "RiskObjective",
    "RobustConstraint",
    "RobustRDUObjective",
]
