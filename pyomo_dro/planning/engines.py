"""The engine that a user has named, and what follows from that for the options."""

from pyomo_dro.engines import ENGINES, Engine
from pyomo_dro.planning.plan import Plan

ENGINE_NAMES = tuple(ENGINES)


def own_engine(name: object) -> Engine | None:
    """Our engine of this name, if there is one."""
    return ENGINES.get(name) if isinstance(name, str) else None


def may_have_option_tol(engine: Engine | None, plan: Plan) -> bool:
    """Ipopt has an option `tol` of its own, which is not the gap."""
    if engine is not None:
        return "ipopt" in engine.name.lower()
    return bool(plan.task.program.nonlinear) or any(choice.problem.decisions.definitions for choice in plan.choices)
