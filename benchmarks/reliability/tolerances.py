"""Every tolerance of the run. They apply in the oracle's units, in which the data is of order 1."""

FEASIBILITY = 1e-5
"""How far a row, a bound or a risk may pass its limit, relative to its size or 1: ten times SCIP's own tolerance."""

INTEGRALITY = 1e-5
"""How far from a whole number an integer may be. It is rounded before the rows are checked, so a big-M cannot leak."""

OPTIMALITY = 2e-5
"""How far a value may be from the optimum, relative to that or 1. The solvers' gaps and feasibility tolerances are
1e-6, and a row's multiplier carries the latter into the value."""

PROBABILITY = 1e-6
"""What the oracle's own conic solve may add to a worst-case probability."""

PERTURBATION = 1e-6
"""A model whose status or optimum changes when its limits move by this much has no answer at the solvers' accuracy."""

MIP_GAP = 1e-7
"""Asked of HiGHS, whose default of 1e-4 would use up `OPTIMALITY`, and of SCIP, which cannot close a cone's to 0."""

ROW_TOLERANCE = 1e-6
"""The absolute amount by which HiGHS and SCIP may break a row of the model that they are given."""

COEFFICIENTS = (1e-9, 1e15)
"""HiGHS drops coefficients below this range, and refuses those above it."""

TIME_LIMIT = 10
"""Seconds for one solve."""

PRICE_STEP = 1e-3
"""How far a limit is moved each way, for the difference quotients between which its price must lie."""

PRICE = 1e-3
"""How far outside those a price may be, relative to it or 1. An optimum that is off by 1e-6 moves them that far."""

POLYLINE_GAP = 1e-4
"""The gap to which the method "piecewise" is refined off scenarios."""

ESTIMATE = 0.03
"""How far an estimate's decision may be from optimal, or from its limit, relative to the cost's spread or 1."""

HALF_WIDTHS = 4
"""An estimate that is this many half-widths of its 95% interval from the truth is wrong, and not just unlucky."""
