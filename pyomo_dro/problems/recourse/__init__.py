"""Decisions that may be any function of what they see, and the rows and costs that hold them."""

from pyomo_dro.problems.recourse.builder import Placed, recourse_of, sharing
from pyomo_dro.problems.recourse.template import CommonCost, Observation, Recourse

__all__ = ["CommonCost", "Observation", "Placed", "Recourse", "recourse_of", "sharing"]
