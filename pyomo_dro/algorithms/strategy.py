"""How an assembled program is solved: its presolve, its engine, and the loop around that. Nothing here solves."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from pyomo_dro.algorithms.cone_cuts import without_cones
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.task import Task
from pyomo_dro.conic import Cone, ConeRows, Program
from pyomo_dro.conic.balancing import constant_side
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.engines import Deadline, Engine, global_engine, linear_engine, local_engine
from pyomo_dro.reductions.base import Reduction, reduce
from pyomo_dro.reductions.presolve import FixedCurves, HugeBounds, SOSAsBinaries
from pyomo_dro.reductions.slacks import SlacksForFreeVariables
from pyomo_dro.reductions.strengthening import CountingPatterns, PolymatroidCuts, SwitchedCapacities

_RESHAPING = (FixedCurves(), CountingPatterns())  # the steps of presolve that can change which engine is needed


class Search(StrEnum):
    DIRECT = "one solve"
    CUTTING_PLANES = "cutting planes around a master"
    TREE = "cuts inside one search tree"


@dataclass(frozen=True)
class Strategy:
    """The engine gets the program after `reductions`, with cuts in place of the runs of rows in `cut_cones`."""

    engine: Engine
    engine_reason: str
    loop: str
    loop_reason: str
    search: Search = Search.DIRECT
    reductions: tuple[Reduction, ...] = ()
    cut_cones: tuple[int, ...] = ()


def presolve(deadline: Deadline) -> tuple[Reduction, ...]:
    """The reductions for an assembled program, in their order."""
    return (*_RESHAPING, SwitchedCapacities(), PolymatroidCuts(deadline))


def presolve_steps(task: Task, program: Program) -> tuple[str, ...]:
    """What the solve does to the task's assembled program before it takes a strategy."""
    program, steps = program.copy(), []
    program.first_counterpart = len(task.program.constraints)
    for reduction in (*presolve(Deadline()), HugeBounds()):
        if reduction.applies(program):
            steps.append(reduction.description)
            program = reduction.apply(program).program if reduction in _RESHAPING else program
    return tuple(steps)


def strategy(program: Program, context: Context, presolved: bool = False) -> Strategy:
    """The engine and the loop for an assembled program. Unless it is `presolved`, that is allowed for first."""
    program = program if presolved else reduce(program, _RESHAPING).program
    reductions: tuple[Reduction, ...]
    reductions = (SOSAsBinaries(),) if program.sos_constraints and context.engine is linear_engine() else ()
    program = reduce(program, reductions).program
    keys = _cones_to_cut(program, context)
    master = without_cones(program, keys) if keys else program
    has_cuts = bool(keys or program.lazy)
    if context.engine is not None:
        engine, why = context.engine, "you asked for it"
        why += "".join(f", and for its sake {reduction.description}" for reduction in reductions)
    elif has_cuts and (master.integer.any() or master.sos_constraints):
        engine, why = global_engine(), "it can add cuts during its search over the discrete choices"
    else:
        engine = context.engine_for(master)
        why = f"it is the simplest engine that takes {_contents(master)}"
        why += ", and it searches locally" if engine is local_engine() else ""
    if not has_cuts:
        search, need = Search.DIRECT, "the engine takes the program as it is"
        usual = engine is linear_engine() and not (context.is_retry or context.settings.rays)
        if usual and (slacks := SlacksForFreeVariables()).applies(program):
            reductions, why = (*reductions, slacks), f"{why}, and for its sake {slacks.description}"
    else:
        search = Search.TREE if engine.takes_lazy_cuts and not master.is_convex else Search.CUTTING_PLANES
        need = _need_for_cuts(program, keys)
    if not program.deferred:
        return Strategy(engine, why, search.value, need, search, reductions, keys)
    loop, few = f"row generation, with {search} in each round", "few of the rows will bind, so they are added as needed"
    return Strategy(engine, why, loop, f"{few}, and {need}" if has_cuts else few, search, reductions, keys)


def _cones_to_cut(program: Program, context: Context) -> tuple[int, ...]:
    """The keys of the cones that the engine takes badly or not at all."""
    integer, nonconvex = bool(program.integer.any()), bool(program.nonlinear or program.sos_constraints)
    in_tree = context.engine is global_engine() or (integer and context.engine is None)
    if not (integer or nonconvex or in_tree or context.engine is local_engine()):
        return ()
    free = np.isinf(program.lower) & np.isinf(program.upper)

    def is_cut(block: ConeRows) -> bool:
        if block.cone is Cone.SEMIDEFINITE:
            return integer or nonconvex or context.engine is local_engine()
        if nonconvex and block.cone in (Cone.EXPONENTIAL, Cone.POWER) and context.engine in (None, global_engine()):
            return context.settings.cautious  # their steep tangents may be what SCIP's LP solver has failed on
        if block.cone in LINEAR_CONES or not in_tree or nonconvex:
            return False
        if context.settings.cautious or constant_side(block) is not None:
            return context.settings.cautious
        if block.cone is not Cone.SECOND_ORDER:
            return True  # SCIP does not see that a perspective is convex, and branches on it
        # Nor does it find a first bound for small cones in free variables, as a dualised worst case has.
        inner = block.rows.columns[block.rows.rows % block.size > 0]
        return (block.count > 1 or block.size == 3) and bool(free[inner].any())

    return tuple(key for key, block in enumerate(program.constraints) if block.count and is_cut(block))


def _need_for_cuts(program: Program, keys: tuple[int, ...]) -> str:
    needs = ["some constraints are known only through their cuts"] if program.lazy else []
    cones = {program.constraints[key].cone for key in keys}
    if Cone.SEMIDEFINITE in cones:
        needs.append("the engine takes no LMIs, so tangents stand in for them")
    if others := _listed([f"{cone.value}s" for cone in Cone if cone in cones - {Cone.SEMIDEFINITE}]):
        needs.append(f"the engine is slow on these {others}, so tangents stand in for them")
    return ", and ".join(needs)


def _contents(program: Program) -> str:
    curved = program.cones - LINEAR_CONES
    features = {
        **{"LMIs" if cone is Cone.SEMIDEFINITE else f"{cone.value}s": cone in curved for cone in Cone},
        "a quadratic objective": program.quadratic is not None,
        "integer variables": program.integer.any(),
        "SOS constraints": program.sos_constraints,
        "nonlinear rows": program.nonlinear,
    }
    return _listed([name for name, present in features.items() if present]) or "a linear program"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
