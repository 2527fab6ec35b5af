"""The transformations and solvers that Pyomo sees. Importing a module registers its plugin."""

from pyomo_dro.components.references import allow_printing
from pyomo_dro.plugins import clarabel_solver, contrib_solver, dro_solver, nominal, reformulate  # noqa: F401
from pyomo_dro.plugins.dual_suffix import mirror_prices

allow_printing()
mirror_prices()
