"""Uncertainty sets: sets of points, each of which stands for all the distributions on it."""

from pyomo_dro.ambiguity.uncertainty.base import Case, Hull, Maxima, UncertaintySet

__all__ = ["Case", "Hull", "Maxima", "UncertaintySet"]
