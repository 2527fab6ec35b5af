"""What is measured of a random quantity."""

from pyomo_dro.measures.base import Chance, Measure, Robust
from pyomo_dro.measures.enveloping import CREM, PEM
from pyomo_dro.measures.risks import RDU, Choquet, CVaR, EVaR, Expectation, RiskMeasure, VaR, WorstCase

__all__ = [
    "CREM",
    "CVaR",
    "Chance",
    "Choquet",
    "EVaR",
    "Expectation",
    "Measure",
    "PEM",
    "RDU",
    "RiskMeasure",
    "Robust",
    "VaR",
    "WorstCase",
]
