"""Rules for risks. Importing a module registers its rule."""

from pyomo_dro.counterparts.risk import (  # noqa: F401
    bilinear,
    certain,
    crem_conic,
    crem_cuts,
    cutting_plane,
    downside,
    evar,
    normal,
    piecewise,
    primitive,
    quadrature,
    quantile,
    sampling,
    smooth,
    subsets,
    tail_mixture,
    wasserstein_cuts,
)
