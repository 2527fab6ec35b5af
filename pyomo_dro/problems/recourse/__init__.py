"""Decisions that may be any function of what they see, and the rows and costs that hold them."""

from pyomo_dro.problems.recourse.builder import Placed, recourse_of, sharing
from pyomo_dro.problems.recourse.template import (
    AUTOMATIC,
    ON_DRAWS,
    SAMPLING_OPTIONS,
    CommonCost,
    Observation,
    Recourse,
)

__all__ = [
    "AUTOMATIC",
    "ON_DRAWS",
    "SAMPLING_OPTIONS",
    "CommonCost",
    "Observation",
    "Placed",
    "Recourse",
    "recourse_of",
    "sharing",
]
