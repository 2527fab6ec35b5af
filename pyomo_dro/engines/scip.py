"""SCIP: integers with cones, SOS constraints, and nonconvex constraints solved globally."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache

import numpy as np
import pyscipopt

from pyomo_dro.conic import Cone, Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import CutSource, Engine, Settings, Solution, in_fitting_units
from pyomo_dro.engines.clarabel import ClarabelEngine
from pyomo_dro.engines.scip_cuts import solve_with_cuts
from pyomo_dro.engines.scip_model import ScipModel
from pyomo_dro.engines.status import Status

_SECOND_TRY = {"nlp/disable": False, "presolving/maxrounds": 0}


class ScipEngine(Engine):
    name = "scip"
    cones = frozenset(Cone) - {Cone.SEMIDEFINITE}
    takes_integers = takes_nonlinear = takes_sos = takes_lazy_cuts = True
    gap_options = {"limits/gap": "gap", "limits/absgap": "absolute_gap"}

    def option_names(self) -> Collection[str]:
        return _parameter_names()

    def solve_with_cuts(self, program: Program, columns: np.ndarray, source: CutSource, settings: Settings) -> Solution:
        self.require(program)
        return solve_with_cuts(program, columns, source, settings.for_engine(self))

    def _certifier(self) -> Engine:
        return ClarabelEngine()

    def _solve(self, program: Program, settings: Settings) -> Solution:
        def once(own: Program) -> tuple[Solution, StandardForm]:
            solution = (model := ScipModel(own, settings)).solve()
            if solution.status is Status.FAILED:
                solution = ScipModel(own, replace(settings, options={**_SECOND_TRY, **settings.options})).solve()
            return solution, model.form

        return polished(program, in_fitting_units(program, once), settings)


@cache
def _parameter_names() -> frozenset[str]:
    return frozenset(pyscipopt.Model().getParams())


def polished(program: Program, solution: Solution, settings: Settings) -> Solution:
    """Solve for the continuous variables again with the choices fixed: SCIP meets cones only to about 1e-6.

    SCIP's bound is passed on even where the new point beats it, so that the caller sees the contradiction.
    """
    linear = program.cones <= LINEAR_CONES and program.quadratic is None
    if solution.x is None or program.nonlinear or (linear and program.sos_constraints) or settings.deadline.exhausted:
        return solution
    better = ClarabelEngine().solve(program.holding_choices(solution.x), Settings(deadline=settings.deadline))
    if better.status is Status.UNBOUNDED or (better.status is Status.OPTIMAL and program.is_convex):
        return better
    return replace(solution, x=better.x, objective=better.objective) if better.status is Status.OPTIMAL else solution
