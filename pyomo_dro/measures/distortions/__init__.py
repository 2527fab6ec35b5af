"""Distortions h of the probability of the bad tail: increasing, with h(0) = 0 and h(1) = 1. Concave is risk averse."""

from pyomo_dro.measures.distortions.base import Distortion
from pyomo_dro.measures.distortions.concave import DualPower, Gini, Lookback, MaxMinVar, ProportionalHazard, Wang
from pyomo_dro.measures.distortions.inverse_s import Prelec, TverskyKahneman
from pyomo_dro.measures.distortions.tabulated import Custom, CVaR, Identity, PiecewiseLinear

__all__ = [
    "CVaR",
    "Custom",
    "Distortion",
    "DualPower",
    "Gini",
    "Identity",
    "Lookback",
    "MaxMinVar",
    "PiecewiseLinear",
    "Prelec",
    "ProportionalHazard",
    "TverskyKahneman",
    "Wang",
]
