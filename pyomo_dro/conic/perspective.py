"""The perspective of a region: its points, each times a probability."""

from dataclasses import replace

import numpy as np

from pyomo_dro.conic.affine import Affine
from pyomo_dro.conic.program import Program


def perspective(program: Program, region: Program, mass: Affine, rows: Affine) -> Affine:
    """Add variables for `mass` times a point of a region without bounds, and return `mass` times `rows` there."""
    columns = program.variables(region.width, "point").columns

    def weighted(vector: Affine) -> Affine:
        return (
            Affine(vector.rows, columns[vector.columns], vector.values, np.zeros(len(vector))) + mass * vector.constant
        )

    for block in region.constraints:
        if len(block.rows):
            program.add(replace(block, rows=weighted(block.rows)))
    return weighted(rows)
