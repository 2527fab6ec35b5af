"""The transformation `dro.robustify`, which turns a deterministic model into an uncertain one."""

from pyomo_dro.plugins.robustify.leftovers import warn_of_leftovers
from pyomo_dro.plugins.robustify.transformation import Robustify

__all__ = ["Robustify", "warn_of_leftovers"]
