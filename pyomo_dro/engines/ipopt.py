"""Ipopt, through cyipopt: continuous nonlinear programs, to a local optimum."""

import importlib.util
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Cone, ConeRows, Program, stack
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Engine, Settings, Solution
from pyomo_dro.engines.clarabel import ClarabelEngine
from pyomo_dro.engines.derivatives import FUNCTIONS, SmoothRows, Terms
from pyomo_dro.engines.silence import Silence
from pyomo_dro.engines.status import EngineWord, Status
from pyomo_dro.errors import DataError, SolverError
from pyomo_dro.inputs.extras import install_command
from pyomo_dro.tolerances import SOLVER_ZERO, TIGHT

_SHIFT = 1e-9  # keeps the cones' functions smooth at their apex, in scaled rows
_OPTIONS = {
    "sb": "yes",
    # Tighter than Ipopt's defaults, so that even a merely acceptable point passes the check of feasibility.
    **{"tol": TIGHT, "constr_viol_tol": 1e-8, "acceptable_constr_viol_tol": SOLVER_ZERO, "acceptable_tol": SOLVER_ZERO},
    "bound_relax_factor": 0.0,
    "diverging_iterates_tol": 1e12,
    "mu_strategy": "adaptive",
    "check_derivatives_for_naninf": "yes",
}
_SECOND_TRY = {"mu_strategy": "monotone", "bound_relax_factor": 1e-10}  # slower, and gives every program an interior
_STATUSES = {
    **dict.fromkeys([0, 1], Status.OPTIMAL),
    2: Status.INFEASIBLE,
    4: Status.UNBOUNDED,
    -1: Status.ITERATION_LIMIT,
    **dict.fromkeys([-4, -5], Status.TIME_LIMIT),
}
_INSTALL = (
    "engine='ipopt' needs cyipopt. On Debian: apt-get install coinor-libipopt-dev liblapack-dev libblas-dev "
    f"pkg-config, then {install_command('ipopt')}. Or use engine='scip'."
)


@cache
def is_installed() -> bool:
    return importlib.util.find_spec("cyipopt") is not None


class IpoptEngine(Engine):
    name = "ipopt"
    cones = frozenset(Cone) - {Cone.SEMIDEFINITE}
    takes_nonlinear = True

    def has_option(self, name: str, value: object) -> bool:
        """Ipopt lists no options, but says so when it is given one that it lacks."""
        if not is_installed():
            return False
        import cyipopt

        rows = SmoothRows(sparse.coo_array((1, 1)), np.zeros(1), [])
        problem = cyipopt.Problem(1, 0, rows)
        with Silence().imposed(), suppress(TypeError):
            problem.add_option(name, value)
            return True
        return False

    def is_doubtful(self, program: Program, solution: Solution) -> bool:
        """Ipopt proves neither a bound nor infeasibility, where a conic solver can."""
        return not program.nonlinear

    def obstacle(self, program: Program) -> str | None:
        for row in program.nonlinear:
            if row.needs_global:
                return "the products of a distortion that is not concave, which need a global search"
            if rough := _functions(row.formula) - {*FUNCTIONS, "product", "quotient", "power"}:
                return f"the function {min(rough)} in '{row.name}', which is not smooth"
        return super().obstacle(program) if is_installed() else "anything until cyipopt is installed"

    def require(self, program: Program) -> None:
        if not is_installed():
            raise SolverError(_INSTALL)
        super().require(program)

    def _certifier(self) -> Engine:
        return ClarabelEngine()

    def _solve(self, program: Program, settings: Settings) -> Solution:
        import cyipopt

        settings.deadline.went_local |= bool(program.nonlinear)
        form = StandardForm(program)
        smooth = _SmoothProgram(form)
        rows: Any = smooth.rows()
        rows.intermediate = lambda *_: settings.deadline.exhausted is None
        lower, upper = smooth.program.lower, smooth.program.upper
        problem = cyipopt.Problem(len(lower), len(smooth.low), rows, lower, upper, smooth.low, smooth.high)
        options = {**_OPTIONS, "print_level": 5 * settings.tee}
        for changes in ({}, _SECOND_TRY):
            for name, value in {**options, **changes, **settings.options}.items():
                try:
                    problem.add_option(name, value)
                except TypeError:
                    raise DataError(f"Ipopt has no option {name!r} that takes {value!r}. See its list.") from None
            y, info = problem.solve(smooth.start())
            status = _STATUSES.get(info["status"], settings.deadline.exhausted or Status.FAILED)
            if status is Status.ITERATION_LIMIT and "max_iter" not in settings.options:
                status = Status.FAILED  # Ipopt's own limit is so high that reaching it is a stall
            if status not in (Status.FAILED, Status.INFEASIBLE):
                break
        x, width = form.point(y[: program.width]), program.width
        if status is not Status.OPTIMAL:
            solution = Solution(status, message=EngineWord(info["status_msg"].decode()))
            usable = status.stopped and Residuals(program).violation(x) is None
            return replace(solution, x=x, objective=program.value(x)) if usable else solution
        # Ipopt's own multipliers of the bounds leave out the fixed variables.
        (used, columns), weights = rows.jacobianstructure(), info["mult_g"]
        slopes = rows.gradient(y) + np.bincount(columns, rows.jacobian(y) * weights[used], len(y))
        own = np.where((lower == upper) & np.isfinite(slopes), slopes, info["mult_x_L"] - info["mult_x_U"])
        reduced = own[:width] * form.objective_unit / form.units
        duals = form.duals(-info["mult_g"][: len(form.constant)])
        status = Status.LOCALLY_OPTIMAL if program.nonlinear else status
        return Solution(status, x, program.value(x), program.value(x), duals, reduced)


class _SmoothProgram:
    """The rows of each cone get variables, which smooth convex functions of three of them then hold in the cone."""

    def __init__(self, form: StandardForm) -> None:
        self.form, self.program, self.terms = form, Program(), list[Terms]()
        self.program.variables(len(form.lower), lower=form.lower, upper=form.upper)
        self.linear, self.low, self.high = [Affine.from_matrix(form.costs[None, :])], np.zeros(0), np.zeros(0)
        rows, self.cones = Affine.from_matrix(form.matrix, form.constant), []
        for block, start in zip(form.program.constraints, form.starts, strict=False):
            own = rows[start : start + len(block.rows)]
            if block.cone is Cone.ZERO or block.size == 1:
                self._add(own, 0, 0 if block.cone is Cone.ZERO else np.inf)
                continue
            signed = {Cone.SECOND_ORDER: [0], Cone.EXPONENTIAL: [1, 2], Cone.POWER: [0, 1]}[block.cone]
            lower = np.where(np.isin(np.arange(len(own)) % block.size, signed), 0, -np.inf)
            self.cones.append((block, own, self.program.variables(len(own), lower=lower)))
            self._add(own - self.cones[-1][2], 0, 0)
        for block, _, entries in self.cones:
            self._add_cone(block, entries.columns.reshape(-1, block.size))
        for row in form.nonlinear:
            self._add_formula(row.formula, self._add(row.formula.affine(), row.lower, row.upper)[0])
        curved = form.hessian.tocoo()
        self.terms.append(Terms(math.prod, np.column_stack([curved.row, curved.col]), 0, curved.data / 2))

    def rows(self) -> SmoothRows:
        linear = stack(self.linear)
        return SmoothRows(sparse.coo_array(linear.matrix(self.program.width)), linear.constant, self.terms)

    def start(self) -> np.ndarray:
        form, y = self.form, np.ones(self.program.width)
        given = np.append(form.program.start, np.full(len(form.lower), np.nan))[: len(form.lower)] / form.units
        bounded = np.isfinite(form.upper - form.lower)
        middle = np.where(bounded, np.where(bounded, form.lower, 0) / 2 + np.where(bounded, form.upper, 0) / 2, 0.5)
        y[: len(given)] = np.clip(np.where(np.isnan(given), middle, given), form.lower, form.upper)
        return y

    def _add(self, rows: Affine, low: float, high: float) -> np.ndarray:
        self.linear.append(rows)
        self.low, self.high = np.append(self.low, [low] * len(rows)), np.append(self.high, [high] * len(rows))
        return np.arange(len(self.low) - len(rows), len(self.low)) + 1

    def _add_cone(self, block: ConeRows, columns: np.ndarray) -> None:
        def shifted(function: Callable[[Any, Any], Any], pairs: np.ndarray, rest: Affine) -> None:
            self.terms.append(Terms(lambda v: function(v[0] + _SHIFT, v[1]), pairs, self._add(rest, 0, np.inf)))

        first, last = Affine.variables(columns[:, 0]), Affine.variables(columns[:, -1])
        if block.cone is Cone.SECOND_ORDER:  # w_i^2 / t <= r_i, and the r_i sum to at most t
            owners = np.repeat(np.arange(len(columns)), block.size - 1)
            shares = self.program.variables(len(owners))
            self._add(first - shares.scatter(owners, len(columns)), 0, np.inf)
            shifted(lambda t, w: -(w**2) / t, np.column_stack([columns[owners, 0], columns[:, 1:].ravel()]), shares)
        elif block.cone is Cone.EXPONENTIAL:
            shifted(lambda y, z: y * FUNCTIONS["log"]((z + _SHIFT) / y), columns[:, 1:], -first)
        else:
            for side in (last, -last):
                shifted(lambda x, y: x**block.exponent * (y + _SHIFT) ** (1 - block.exponent), columns[:, :2], side)

    def _add_formula(self, formula: Formula, row: int) -> None:
        for degree in (2, 3):
            if products := {symbols: value for symbols, value in formula.products.items() if len(symbols) == degree}:
                self.terms.append(Terms(math.prod, list(products), row, list(products.values())))
        for weight, atom in formula.atoms:
            call = Formula.call(atom.name, *atom.args)
            used = sorted(call.symbols())

            def function(symbols: Sequence[Any], call: Formula = call, used: list[int] = used) -> Any:
                return call.renumbered({column: k for k, column in enumerate(used)}).build(symbols, FUNCTIONS)

            self.terms.append(Terms(function, used, row, weight))


def _functions(formula: Formula) -> set[str]:
    return {atom.name for _, atom in formula.atoms}.union(
        *(_functions(arg) for _, atom in formula.atoms for arg in atom.args)
    )
