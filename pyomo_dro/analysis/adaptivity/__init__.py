"""What restricted policies lose against decisions that may be any function of what they see."""

from pyomo_dro.analysis.adaptivity.gap import PolicyGap, policy_gap

__all__ = ["PolicyGap", "policy_gap"]
