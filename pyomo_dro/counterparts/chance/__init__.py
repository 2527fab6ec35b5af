"""Rules for chance constraints. Importing a module registers its rule."""

from pyomo_dro.counterparts.chance import (  # noqa: F401
    certain,
    marginal_linear,
    marginal_socp,
    moment_lmi,
    moment_socp,
    polytope_socp,
)
