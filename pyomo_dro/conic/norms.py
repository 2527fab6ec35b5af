"""Bounds on norms."""

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.program import Program


def bound_norms(program: Program, bounds: Affine, vectors: Affine, order: float, name: str = "norm") -> None:
    """`|w_i| <= bounds[i]` in the norm 1, 2 or infinity, where `vectors` holds the w_i one after the other."""
    size = len(vectors) // max(len(bounds), 1)
    if order == 2 and size > 1:
        program.second_order(bounds, vectors, name)
        return
    sizes = bounds.repeat(size)
    if order == 1 and size > 1:
        sizes = program.variables(len(vectors), "size", lower=0)
        program.nonnegative(bounds - sizes.scatter(np.arange(len(sizes)) // size, len(bounds)), name)
    program.nonnegative(stack([sizes - vectors, sizes + vectors]), name)
