"""Seeded models with robust constraints and decision rules, judged on the vertices of their sets.

Only `build` and `routes` import Pyomo or the library.
"""
