"""The transformations and solvers that Pyomo sees. Importing a module registers its plugin."""

from pyomo_dro.plugins import clarabel_solver, contrib_solver, dro_solver, nominal, reformulate, units  # noqa: F401
from pyomo_dro.plugins.dual_suffix import mirror_prices
from pyomo_dro.plugins.references import allow_printing

allow_printing()
mirror_prices()
