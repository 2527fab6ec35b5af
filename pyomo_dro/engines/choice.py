"""Which engine takes which program."""

from pyomo_dro.conic import Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.engines.base import Engine
from pyomo_dro.engines.clarabel import ClarabelEngine
from pyomo_dro.engines.highs import HighsEngine
from pyomo_dro.engines.ipopt import IpoptEngine
from pyomo_dro.engines.scip import ScipEngine
from pyomo_dro.errors import UnsupportedError

ENGINES: dict[str, Engine] = {
    engine.name: engine for engine in (HighsEngine(), ClarabelEngine(), ScipEngine(), IpoptEngine())
}


def choose_engine(program: Program) -> Engine:
    """The simplest engine that takes the program."""
    if program.nonlinear and ENGINES["ipopt"].obstacle(program) is None:
        return ENGINES["ipopt"]
    for engine in ENGINES.values():
        # Clarabel's interior-point method is surer on quadratic objectives than HiGHS's active-set method.
        if engine.obstacle(program) is None and (engine.name != "highs" or program.quadratic is None):
            return engine
    reasons = "; ".join(
        f"{name} cannot take {engine.obstacle(program)}" for name, engine in ENGINES.items() if name != "ipopt"
    )
    raise UnsupportedError(f"No engine takes this model: {reasons}. Choose a method that needs no LMI.")


def linear_engine() -> Engine:
    """For linear programs, with or without integers. It restarts from its last basis."""
    return ENGINES["highs"]


def conic_engine() -> Engine:
    """For continuous programs in any cones. It gives multipliers."""
    return ENGINES["clarabel"]


def global_engine() -> Engine:
    """For what is not convex, and for cuts inside a search tree."""
    return ENGINES["scip"]


def local_engine() -> Engine:
    """For smooth nonlinear programs, to a local optimum."""
    return ENGINES["ipopt"]


def other_engine(program: Program, name: str) -> Engine | None:
    """One of ours that takes the program and does not have this name, or else None for the usual choice."""
    if program.nonlinear:
        return global_engine()
    if not program.cones <= LINEAR_CONES or program.quadratic is not None:
        return None
    others = (linear_engine(), conic_engine() if program.is_convex else global_engine())
    return next((own for own in others if own.name != name and own.obstacle(program) is None), None)
