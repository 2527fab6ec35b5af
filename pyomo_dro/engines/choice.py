"""Which engine takes which program."""

from pyomo_dro.conic import Program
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
