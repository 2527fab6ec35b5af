"""The worst case at a given decision, computed from the definitions."""

from pyomo_dro.worst_case import (  # noqa: F401  (they register themselves)
    batches,
    density_chance,
    enveloping,
    independent,
    joint_chance,
    known,
    mixture,
    moment_cvar,
    quantile,
    robust,
    scenario_risk,
    smooth_distortion,
    smooth_entropic,
    split_ball,
    split_covariance,
    split_lifted,
    split_marginal,
    split_risk,
    sums,
    transport_chance,
    transport_closed_forms,
)
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluate, evaluator

__all__ = ["Distribution", "Evaluation", "evaluate", "evaluator"]
