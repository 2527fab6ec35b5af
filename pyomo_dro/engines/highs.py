"""HiGHS: linear programs, with or without integers, and convex quadratic objectives."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.affine import Matrix, Numbers
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.stacked import structure
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Engine, Session, Settings, Solution, in_fitting_units
from pyomo_dro.engines.clarabel import ClarabelEngine
from pyomo_dro.engines.highs_dual import basis_from_dual
from pyomo_dro.engines.highs_model import HighsModel
from pyomo_dro.engines.status import Status

_INTERIOR_POINT = 1500  # rows and columns from which a linear program is solved that way, with crossover
_DENSE, _DENSE_INTERIOR_POINT = 4, 600  # coefficients in an average column, and the same size for a denser program
_SCENARIO_STEPS = 2  # simplex steps for each row of an extensive form, after which they have stalled
_WARM_STEPS = 0.2  # simplex steps for each row, after which a warm start has lost to that method


class HighsEngine(Engine):
    name = "highs"
    cones = LINEAR_CONES
    takes_integers = restarts_warm = True
    gap_options = {"mip_rel_gap": "gap", "mip_abs_gap": "absolute_gap"}

    def option_names(self) -> Collection[str]:
        return _option_names()

    def has_option(self, name: str, value: object) -> bool:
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
        workspace = None if settings.cautious else settings.workspace
        if workspace is None:
            model, solution = _from_scratch(program, settings)
            return solution, model.form
        key = self.name, structure(program), program.objective_size is None
        model, solution = _from_earlier(workspace.take(key), program, settings) or _from_scratch(program, settings)
        if solution.status is Status.OPTIMAL and (basis := model.basis()) is not None:
            workspace.keep(key, _Earlier(model.form, basis), model.form.matrix.nnz)
        return solution, model.form


class _Earlier(NamedTuple):
    """What is worth keeping of a solve. Loading is quick, and a new model has none of the old one's options."""

    form: StandardForm
    basis: highspy.HighsBasis


def _from_scratch(program: Program, settings: Settings) -> tuple[HighsModel, Solution]:
    model = HighsModel(program, settings)
    # The user's options are meant for the program as it stands.
    basis = None if settings.options or settings.cautious else basis_from_dual(model.form, settings.deadline)
    if basis is not None:
        model.highs.setBasis(basis)
    elif _suits_interior_point(model.form, settings):
        # On an extensive form each simplex step stays within one scenario, which is mostly several times faster.
        if program.has_scenarios and "simplex_iteration_limit" not in settings.options:
            model.highs.setOptionValue("simplex_iteration_limit", _SCENARIO_STEPS * model.form.matrix.shape[0])
            if (solution := model.solve()).status is not Status.ITERATION_LIMIT:
                return model, solution
            model = HighsModel(program, settings, model.form)
        model.highs.setOptionValue("solver", "ipm")
    return model, model.solve()


def _from_earlier(earlier: object, program: Program, settings: Settings) -> tuple[HighsModel, Solution] | None:
    """A solve in the units and from the basis of an earlier one, unless it ends in anything but an optimum."""
    if not isinstance(earlier, _Earlier) or program.integer.any() or program.quadratic is not None:
        return None
    form = earlier.form.with_data(program) or StandardForm(program)
    model = HighsModel(program, settings, form)
    model.start_from(earlier.basis)
    if _suits_interior_point(form, settings) and "simplex_iteration_limit" not in settings.options:
        model.highs.setOptionValue("simplex_iteration_limit", int(_WARM_STEPS * min(form.matrix.shape)))
    solution = model.solve()
    return (model, solution) if solution.status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.INTERRUPTED) else None


def _suits_interior_point(form: StandardForm, settings: Settings) -> bool:
    """The simplex method takes a step for each sample or coefficient of a rule, so its time grows as their square.

    It keeps up for longer where the columns are as short as a network's.
    """
    linear = not form.integer.any() and form.program.quadratic is None
    size, is_dense = min(form.matrix.shape), form.matrix.nnz > _DENSE * form.matrix.shape[1]
    is_large = size >= _INTERIOR_POINT or (is_dense and size >= _DENSE_INTERIOR_POINT)
    return linear and is_large and "solver" not in settings.options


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
        costs: Numbers,
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        integer: Numbers = False,
        entries: Mapping[int, Matrix] | None = None,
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
