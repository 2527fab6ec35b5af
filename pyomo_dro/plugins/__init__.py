"""The transformations and solvers that Pyomo sees. Importing a module registers its plugin."""

from pyomo_dro.plugins import clarabel_solver, dro_solver, nominal, reformulate  # noqa: F401
