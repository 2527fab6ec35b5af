"""HiGHS: linear programs, with or without integers, and convex quadratic objectives."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Engine, Session, Settings, Solution, in_fitting_units
from pyomo_dro.engines.clarabel import ClarabelEngine
from pyomo_dro.engines.highs_model import HighsModel
from pyomo_dro.engines.highs_model import own_threads as own_threads
from pyomo_dro.engines.status import Status

_INTERIOR_POINT = 1500  # rows and columns from which a linear program is solved that way, with crossover


class HighsEngine(Engine):
    name = "highs"
    cones = LINEAR_CONES
    takes_integers = restarts_warm = True
    gap_options = {"mip_rel_gap": "gap", "mip_abs_gap": "absolute_gap"}

    def option_names(self) -> Collection[str]:
        return _option_names()

    def has_option(self, name: str, value: Any) -> bool:
        return _quiet_highs().getOptionType(name)[0] == highspy.HighsStatus.kOk

    def obstacle(self, program: Program) -> str | None:
        if program.quadratic is not None and program.integer.any():
            return "integer variables with a quadratic objective"
        return super().obstacle(program)

    def open(self, program: Program, settings: Settings | None = None) -> Session:
        return HighsSession(self, program, settings or Settings())

    def _certifier(self) -> Engine:
        return ClarabelEngine()

    def _solve(self, program: Program, settings: Settings) -> Solution:
        return in_fitting_units(program, lambda own: self._solve_once(own, settings))

    def _solve_once(self, program: Program, settings: Settings) -> tuple[Solution, StandardForm]:
        model = HighsModel(program, settings)
        # The simplex method takes a step for each sample of a counterpart, so its time grows as their square.
        large = min(model.form.matrix.shape) >= _INTERIOR_POINT
        if large and not program.integer.any() and program.quadratic is None and "solver" not in settings.options:
            model.highs.setOptionValue("solver", "ipm")
        return model.solve(), model.form


@cache
def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _option_names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


class HighsSession(Session):
    """Keeps HiGHS's model, and its basis where the model must be loaded anew."""

    def __init__(self, engine: Engine, program: Program, settings: Settings) -> None:
        super().__init__(engine, program, settings)
        self._model: HighsModel | None = None  # loaded at the first solve, so that the first cuts count for its units
        self._basis: highspy.HighsBasis | None = None
        self._updated = self._new_costs = False

    def add_rows(self, cuts: Affine) -> None:
        super().add_rows(cuts)
        if self._model is not None:
            self._model.extend(cuts)

    def add_columns(
        self,
        costs: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        entries: Mapping[int, np.ndarray | sparse.sparray] | None = None,
    ) -> Affine:
        added = super().add_columns(costs, lower, upper, integer, entries)
        self._unload()  # the new variables need units, which depend on the rows that they will be in
        return added

    def set_objective(self, costs: np.ndarray, offset: float = 0.0) -> None:
        super().set_objective(costs, offset)
        self._new_costs = True
        if self.program.quadratic is not None:
            self._unload()
        elif self._model is not None:
            self._model.set_objective(costs, offset)

    def update(self, program: Program) -> None:
        super().update(program)
        self._updated = True
        if self._model is not None and not self._model.update(self.with_cuts()):
            self._unload()

    def solve(self) -> Solution:
        if self.settings.deadline.exhausted or not self.program.width:
            return super().solve()
        if self._model is None:
            self._model = HighsModel(self.with_cuts(), self.settings.for_engine(self.engine))
            self._model.start_from(self._basis)
        model = self._model
        solution = (model.solve_relaxation() if self._new_costs else None) or model.solve()
        if self._is_believable(solution, model.form):
            return solution
        # The units were fitted to earlier rows and data. Fit them again before believing this.
        self._model = self._basis = None
        return super().solve()

    def _is_believable(self, solution: Solution, form: StandardForm) -> bool:
        if solution.status is Status.INFEASIBLE:
            return solution.duals is not None
        if self._updated and solution.x is not None and form.finer_objective_unit(solution.x) is not None:
            return False
        return solution.status not in (Status.FAILED, Status.INFEASIBLE_OR_UNBOUNDED)

    def _unload(self) -> None:
        if self._model is not None:
            self._basis, self._model = self._model.basis(), None
