"""The transformations and solvers that Pyomo sees. Importing a module registers its plugin."""

from pyomo_dro.plugins import (  # noqa: F401
    clarabel_solver,
    contrib_solver,
    dro_solver,
    nominal,
    reformulate,
    robustify,
    units,
)
from pyomo_dro.plugins.dual_suffix import mirror_prices
from pyomo_dro.plugins.references import allow_printing

allow_printing()
mirror_prices()
