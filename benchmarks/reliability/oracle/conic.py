"""Solving a CVXPY problem to a verdict that can be trusted, or to none."""

import warnings

import cvxpy as cp

# Clarabel aims at 1e-8, and by default calls 5e-5 "almost solved". That is too coarse to judge by.
_ALMOST = {"reduced_tol_gap_abs": 5e-7, "reduced_tol_gap_rel": 5e-7, "reduced_tol_feas": 5e-7}
_ATTEMPTS = (
    {},
    {"max_step_fraction": 0.8},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-6},
    {"static_regularization_constant": 1e-11, "max_step_fraction": 0.5},
)


class Undecided(Exception):
    """The oracle cannot tell."""


def solve(problem: cp.Problem) -> float:
    """The optimal value, which is infinite for an infeasible or unbounded problem."""
    for settings in _ATTEMPTS:
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, warm_start=False, **_ALMOST, **settings)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.INFEASIBLE, cp.UNBOUNDED):
            return float(problem.value)
    raise Undecided("Clarabel reached no verdict")


def rotated(root: cp.Expression, first: cp.Expression, second: cp.Expression) -> cp.Constraint:
    """`root**2 <= first * second` entry by entry, with both factors at least 0."""
    return cp.SOC(first + second, cp.vstack([2 * root, first - second]), axis=0)
