"""The uncertainty set that is written as Pyomo relations."""

import numpy as np

from pyomo_dro.ambiguity.lifted_statement import require_points
from pyomo_dro.ambiguity.uncertainty import ConicSet
from pyomo_dro.conic.shape import Shape
from pyomo_dro.inputs.scalars import count
from pyomo_dro.translation.lifted_space import LiftedSpace, Rule


class ConvexSet(ConicSet):
    """The points z, with `dimension` entries, for which some u, with `auxiliaries` entries, meets `rule(z, u)`.

    The rule returns a list of Pyomo relations in the arrays z and u: linear, or convex through absolute values,
    quadratics and norms. The set may be unbounded or flat, but not empty.

    >>> half_disc = ConvexSet(dimension=2, rule=lambda z, u: [z[0] ** 2 + z[1] ** 2 <= 4, z[0] <= 0])
    >>> round(float(half_disc.worst_point([1, 1])[1]), 4)
    2.0
    """

    def __init__(self, *, dimension: int, rule: Rule, auxiliaries: int = 0) -> None:
        size = count(dimension, "dimension")
        space = LiftedSpace(size, count(auxiliaries, "auxiliaries", 0))
        rows = space.read(rule, "rule")
        space.take_sizes(rows, [])
        shape = Shape.of(space.program(rows))
        shape = shape.projected(np.arange(shape.width) < size)
        frame = require_points(shape, "The ConvexSet is empty: no point satisfies its rule. Loosen one of its rows.")
        super().__init__(frame.projection(np.arange(size)), size)
