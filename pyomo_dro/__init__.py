"""Distributionally robust optimization for Pyomo. Importing it registers its transformations and solvers."""

from pyomo_dro import plugins  # noqa: F401
from pyomo_dro.algorithms import Record
from pyomo_dro.ambiguity import (
    AmbiguitySet,
    DivergenceBall,
    DivergencePenalty,
    Gaussian,
    KernelDensity,
    MarginalMomentSet,
    MomentPolytope,
    MomentSet,
    Scenarios,
    histogram,
)
from pyomo_dro.analysis import explain
from pyomo_dro.components import (
    DistributionallyRobustChanceConstraint,
    LazyConstraint,
    LMIConstraint,
    RandomParam,
    Risk,
    RiskObjective,
    RobustRDUObjective,
    counterpart_of,
    maximum,
    minimum,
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
from pyomo_dro.measures import RDU, Chance, Choquet, CVaR, Expectation, VaR, distortions, divergences, utilities
from pyomo_dro.measures.value_of_data import required_sample_size, value_of_data
from pyomo_dro.version import __version__
from pyomo_dro.worst_case import Distribution, Evaluation, evaluator

__all__ = [
    "AmbiguitySet",
    "CVaR",
    "Chance",
    "Choquet",
    "DROError",
    "DataError",
    "Distribution",
    "DistributionallyRobustChanceConstraint",
    "DivergenceBall",
    "DivergencePenalty",
    "Evaluation",
    "Expectation",
    "Gaussian",
    "Guarantee",
    "KernelDensity",
    "LMIConstraint",
    "LazyConstraint",
    "MarginalMomentSet",
    "ModelError",
    "MomentPolytope",
    "MomentSet",
    "NotReformulatedError",
    "RDU",
    "RandomParam",
    "Record",
    "Risk",
    "RiskObjective",
    "RobustRDUObjective",
    "Rule",
    "Scenarios",
    "SizeLimitError",
    "SolverError",
    "UnsupportedError",
    "VaR",
    "__version__",
    "counterpart_of",
    "distortions",
    "divergences",
    "evaluator",
    "explain",
    "histogram",
    "maximum",
    "minimum",
    "register_rule",
    "required_sample_size",
    "rules",
    "source_of",
    "utilities",
    "value_of_data",
]
