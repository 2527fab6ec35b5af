"""Bounds on norms, in the simplest cone that takes them."""

import numpy as np

from pyomo_dro.conic import Affine, Program, stack


def bound_length(program: Program, vector: Affine, bound: Affine, name: str) -> None:
    """`|vector| <= bound`, in units of the vector's coefficients. It is linear where it can be."""
    unit = vector.magnitude() if vector.values.any() or vector.constant.any() else bound.magnitude()
    vector, bound = vector / unit, bound / unit
    if vector.is_constant:
        program.nonnegative(bound - np.linalg.norm(vector.constant), name)
    elif len(vector) == 1:
        program.nonnegative(bound - magnitudes(program, vector, "size"), name)
    else:
        program.second_order(bound, vector, name)


def deviation_bound(program: Program, exposure: Affine) -> Affine:
    """A new variable that is at least the length of the exposure."""
    deviation = program.variables(1, "deviation", lower=0) * exposure.magnitude()
    bound_length(program, exposure, deviation, "exposure")
    return deviation


def magnitudes(program: Program, vector: Affine, name: str) -> Affine:
    """An upper bound on the absolute value of each entry."""
    if vector.is_constant:
        return Affine.of(np.abs(vector.constant))
    unit = vector.magnitude()
    bounds = program.variables(len(vector), name, lower=0)
    program.nonnegative(stack([bounds - vector / unit, bounds + vector / unit]), f"{name}_bounds")
    return bounds * unit
