"""Downside risks of a 0-1 problem's cost, at the price of a few nominal solves. Importing registers the rules."""

from pyomo_dro.algorithms.discrete import breakpoints, budgets, ellipsoid, parametric  # noqa: F401
