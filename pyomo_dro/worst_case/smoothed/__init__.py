"""Risks on scenarios with their kinks rounded off, for Newton's method.

Each kink is a maximum over multipliers. Charging them for their squared distance from a centre makes it smooth, and
moving the centre to them again and again removes the bias. That is Rockafellar's method of multipliers.
"""

from pyomo_dro.worst_case.smoothed.risk import SmoothedRisk, can_smooth

__all__ = ["SmoothedRisk", "can_smooth"]
