"""Distributionally robust optimization for Pyomo. Importing it registers its transformations and solvers."""

from pyomo_dro import plugins  # noqa: F401
from pyomo_dro.algorithms import Record
from pyomo_dro.ambiguity import AmbiguitySet, MarginalMomentSet, MomentPolytope, MomentSet
from pyomo_dro.analysis import explain
from pyomo_dro.components import (
    DistributionallyRobustChanceConstraint,
    LMIConstraint,
    RandomParam,
    counterpart_of,
    source_of,
)
from pyomo_dro.counterparts import Guarantee, Rule, register_rule, rules
from pyomo_dro.errors import (
    DataError,
    DROError,
    ModelError,
    NotReformulatedError,
    SizeLimitError,
    SolverError,
    UnsupportedError,
)
from pyomo_dro.measures import Chance
from pyomo_dro.version import __version__
from pyomo_dro.worst_case import Distribution, Evaluation, evaluator

__all__ = [
    "AmbiguitySet",
    "Chance",
    "DROError",
    "DataError",
    "Distribution",
    "DistributionallyRobustChanceConstraint",
    "Evaluation",
    "Guarantee",
    "LMIConstraint",
    "MarginalMomentSet",
    "ModelError",
    "MomentPolytope",
    "MomentSet",
    "NotReformulatedError",
    "RandomParam",
    "Record",
    "Rule",
    "SizeLimitError",
    "SolverError",
    "UnsupportedError",
    "__version__",
    "counterpart_of",
    "evaluator",
    "explain",
    "register_rule",
    "rules",
    "source_of",
]
