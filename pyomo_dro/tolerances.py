"""The tolerances that several parts of the library share, each with its reason.

A threshold that only one module needs is named at the top of that module. None stands inline: `make lint` checks that.
"""

GAP = 1e-6
"""The default relative gap, which is what engines resolve without further effort."""

NONCONVEX_GAP = 1e-4
"""The default for a measure that is not convex, where each further digit multiplies the search."""

FINEST_GAP = 1e-9
"""What engines resolve at best. A search for less would never end."""

FEASIBILITY = 1e-6
"""How far a row may be off, relative to its terms: what solvers promise by default."""

SOLVER_ZERO = 1e-7
"""A variable or a cost below this is 0 to a solver at its default tolerances."""

INTEGRALITY = 1e-6
"""How far from a whole number solvers let an integer variable be."""

TIGHT = 1e-9
"""The finest tolerance that solvers take, and so the least difference that a solved value can show."""

ACCUMULATED_ROUNDING = 1e-12
"""The relative error of a result that took many floating-point steps, such as a long sum or a factorisation."""

ROUNDING = 1e-14
"""The relative error of a few floating-point steps. What is left of a cancellation below it counts as 0."""

SEARCH_SECONDS = 10.0
"""What an evaluation spends on one search with integers. After that a bound stands, and is not called exact."""

TINY = 1e-300
"""Stands for 0 in a divisor or a logarithm."""
