"""How a plan will be carried out, in words. They come from the functions that the solve itself calls."""

from pyomo_dro.algorithms import Context, Progress
from pyomo_dro.algorithms.dispatch import Algorithm
from pyomo_dro.algorithms.strategy import presolve_steps, strategy
from pyomo_dro.engines import Deadline, Engine, Settings
from pyomo_dro.errors import DROError
from pyomo_dro.planning.plan import Plan


def describe(plan: Plan, engine: Engine | None) -> dict[str, str]:
    """The presolve, the loop, the engine and the gap, each with its reason."""
    gap = {"gap": f"{plan.default_gap:g} unless you pass tol, and the answer is checked against the definitions"}
    stages = (
        f"{own.method}, for '{own.stage.name}' and the variables beside it ({own.reason})"
        for own in plan.staging.groups
    )
    gap = {"recourse": "; ".join(stages)} | gap
    if (driver := next((part for part in plan.task.parts if isinstance(part.rule, Algorithm)), None)) is not None:
        loop = f"{driver.rule.method!r} for '{driver.problem.name}' leads, and solves a simpler model in each step"
        each = "for each step, the simplest that takes it" if engine is None else f"{engine.name} (you asked for it)"
        return {"loop": loop, "engine": each} | gap
    deadline = Deadline()
    try:
        program = plan.task.assembled(deadline)
        assert program is not None
        chosen = strategy(program, Context(engine, Settings(deadline=deadline), Progress(deadline)))
        if not (chosen.cut_cones or chosen.reductions):
            chosen.engine.require(program)
    except DROError as error:
        return {"problem": str(error)}
    return {
        "presolve": "; ".join(presolve_steps(plan.task, program)),
        "loop": f"{chosen.loop} ({chosen.loop_reason})",
        "engine": f"{chosen.engine.name} ({chosen.engine_reason})",
    } | gap
