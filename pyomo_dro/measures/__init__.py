"""What is measured of a random quantity."""

from pyomo_dro.measures.base import Chance, Measure
from pyomo_dro.measures.enveloping import CREM, PEM
from pyomo_dro.measures.risks import RDU, Choquet, CVaR, EVaR, Expectation, RiskMeasure, VaR

__all__ = ["CREM", "CVaR", "Chance", "Choquet", "EVaR", "Expectation", "Measure", "PEM", "RDU", "RiskMeasure", "VaR"]
