"""Rules for chance constraints. Importing a module registers its rule."""

from pyomo_dro.counterparts.chance import (  # noqa: F401
    bernstein,
    certain,
    gaussian_socp,
    interval,
    joint_cvar,
    marginal_linear,
    marginal_socp,
    moment_lmi,
    moment_socp,
    polytope_socp,
    row_by_row,
    sampled,
    scenario_cvar,
    scenario_mip,
    threshold,
    wasserstein_mip,
)
