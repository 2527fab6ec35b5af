"""What is measured of a random quantity."""

from pyomo_dro.measures.base import Chance, Measure

__all__ = ["Chance", "Measure"]
