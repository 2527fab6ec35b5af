"""A program loaded into SCIP."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Term

from pyomo_dro.conic import Cone, ConeRows, Program
from pyomo_dro.conic.balancing import constant_side
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Settings, Solution
from pyomo_dro.engines.silence import Silence
from pyomo_dro.engines.status import EngineWord, Status
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.tolerances import FINEST_GAP, SOLVER_ZERO, TIGHT

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.INFEASIBLE_OR_UNBOUNDED,
    "inforunbd": Status.INFEASIBLE_OR_UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
    **dict.fromkeys(["nodelimit", "totalnodelimit", "stallnodelimit", "sollimit"], Status.ITERATION_LIMIT),
    **dict.fromkeys(["bestsollimit", "restartlimit"], Status.ITERATION_LIMIT),
    **dict.fromkeys(["memlimit", "primallimit", "duallimit"], Status.OTHER_LIMIT),
}
_ASTRONOMIC = 1e17
_TARGETS = ("limits/primal", "limits/dual")
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "log10": lambda x: pyscipopt.log(x) / math.log(10),
    "tan": lambda x: pyscipopt.sin(x) / pyscipopt.cos(x),
    "tanh": lambda x: 1 - 2 / (pyscipopt.exp(2 * x) + 1),
}


class ScipModel:
    """The options in the settings must all be SCIP's."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.form = form = StandardForm(program)
        self.settings = settings
        self.silence = Silence()
        self.scip = scip = pyscipopt.Model()
        scip.hideOutput(not settings.tee)
        self.variables = [
            scip.addVar(lb=_finite(lower), ub=_finite(upper), vtype="I" if integer else "C")
            for lower, upper, integer in zip(form.lower, form.upper, form.integer, strict=True)
        ]
        self._terms = [Term(variable) for variable in self.variables]
        for block, start in zip(program.constraints, form.starts, strict=False):
            plain = constant_side(block) is not None
            for first in range(start, start + len(block.rows), block.size):
                self._add_cone(block, [self._row(i) for i in range(first, first + block.size)], plain)
        for row in form.nonlinear:
            try:
                body = row.formula.build(self.variables, _FUNCTIONS)
            except (KeyError, TypeError, NotImplementedError) as error:
                raise UnsupportedError(
                    f"SCIP cannot take a function in '{row.name}' ({error}). Rewrite it, or pass another engine."
                ) from None
            scip.addCons(pyscipopt.ExprCons(body, lhs=_finite(row.lower), rhs=_finite(row.upper)))
        for members in program.sos_constraints:
            add = scip.addConsSOS1 if members.level == 1 else scip.addConsSOS2
            add([self.variables[j] for j in members.columns], list(range(1, len(members.columns) + 1)))
        self._set_objective()
        if settings.warm:
            self._set_start()

    def linear(self, columns: np.ndarray, values: np.ndarray, constant: float) -> pyscipopt.Expr:
        terms = {self._terms[j]: value for j, value in zip(columns.tolist(), values.tolist(), strict=True)}
        return pyscipopt.Expr({**terms, Term(): float(constant)})

    def solve(self) -> Solution:
        scip, form, settings = self.scip, self.form, self.settings
        # On a rule's own products, local nonlinear solves take most of the time and find nothing that the LPs do not.
        products = {row.needs_global and not row.formula.atoms for row in form.program.nonlinear} == {True}
        options = {
            "nlp/disable": products and form.program.cones <= LINEAR_CONES,
            "nlpi/ipopt/optfile": str(Path(__file__).with_name("scip_ipopt.opt")),
            "limits/gap": settings.gap,
            "limits/absgap": max(settings.absolute_gap / form.objective_unit, FINEST_GAP),
            "presolving/maxrounds": 0 if settings.cautious else -1,
            "numerics/feastol": TIGHT if settings.precise else SOLVER_ZERO,
            # At the default of 1e-9, probing can lose the optimum where it fixes all the entries of a cone.
            "constraints/nonlinear/conssiderelaxamount": SOLVER_ZERO,
            **settings.scaled_options(_TARGETS, form.objective_unit),
        }
        if options["presolving/maxrounds"] == 0:  # on rows that are not presolved, that search can end the process
            options.setdefault("misc/usesymmetry", 0)
        with nullcontext() if settings.tee else self.silence.imposed():
            for name, value in options.items():
                try:
                    scip.setParam(name, value)
                except (KeyError, LookupError, ValueError, TypeError):
                    raise DataError(f"SCIP has no parameter {name!r} that takes {value!r}. See its list.") from None
            scip.setParam("limits/time", min(settings.deadline.remaining, scip.getParam("limits/time")))
            try:
                scip.optimize()
                word = scip.getStatus()
            except Exception as error:  # PySCIPOpt reports numerical trouble in its LP solver as a bare Exception
                word = str(error)
        status = _STATUSES.get(word, Status.FAILED)
        settings.deadline.interrupted |= word == "userinterrupt"
        if status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED, Status.FAILED):
            return Solution(status, message=EngineWord(word))
        bound = self.bound()
        if not scip.getNSols():
            return Solution(status, bound=bound, message=EngineWord(word))
        if status.solved and scip.getPrimalbound() < -_ASTRONOMIC:  # it has reached its own infinity, and stopped
            return Solution(Status.INFEASIBLE_OR_UNBOUNDED, message=EngineWord(word))
        x = form.point(self.values(scip.getBestSol()))
        objective = form.program.value(x)
        return Solution(
            status, x, objective, min(bound, objective), message=EngineWord(word), iterations=scip.getNNodes()
        )

    def bound(self) -> float:
        proven = self.scip.getDualbound()
        return -math.inf if self.scip.isInfinity(abs(proven)) else proven * self.form.objective_unit

    def values(self, solution: pyscipopt.scip.Solution | None) -> np.ndarray:
        return np.array([self.scip.getSolVal(solution, variable) for variable in self.variables])

    def _row(self, i: int) -> pyscipopt.Expr:
        matrix = self.form.matrix
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        return self.linear(matrix.indices[span], matrix.data[span], self.form.constant[i])

    def _named(self, row: pyscipopt.Expr, lower: float | None = None) -> pyscipopt.Variable:
        """A variable equal to the row. SCIP finds cones in plain variables, so presolve must not put the row back."""
        variable = self.scip.addVar(lb=lower)
        self.scip.addCons(variable == row)
        self.scip.markDoNotAggrVar(variable)
        self.scip.markDoNotMultaggrVar(variable)
        return variable

    def _add_cone(self, block: ConeRows, rows: list[pyscipopt.Expr], plain: bool) -> None:
        """A cone with a constant factor is `plain`: a convex function of the rest is at most an affine one."""
        scip = self.scip
        if block.cone is Cone.ZERO:
            scip.addCons(rows[0] == 0)
        elif block.size == 1:
            scip.addCons(rows[0] >= 0)
        elif plain and block.cone is Cone.SECOND_ORDER:
            # Divided by its constant factor, the row has the tolerance of the affine one.
            entries = [self._named(row / math.sqrt((rows[0] - rows[1])[Term()])) for row in rows[2:]]
            scip.addCons(pyscipopt.quicksum(w * w for w in entries) <= rows[0] + rows[1])
        elif plain and block.cone is Cone.EXPONENTIAL:
            scip.addCons(pyscipopt.exp(self._named(rows[0] / rows[1][Term()])) <= rows[2] / rows[1][Term()])
        elif plain:
            scip.addCons(
                abs(self._named(rows[2] / rows[1][Term()])) ** (1 / block.exponent) <= rows[0] / rows[1][Term()]
            )
        elif block.cone is Cone.SECOND_ORDER:
            entries = [self._named(row) for row in rows[1:]]
            scip.addCons(pyscipopt.sqrt(pyscipopt.quicksum(w * w for w in entries)) <= self._named(rows[0], 0.0))
        elif block.cone is Cone.POWER:
            x, y = self._named(rows[0], 0.0), self._named(rows[1], 0.0)
            scip.addCons(abs(self._named(rows[2])) <= x**block.exponent * y ** (1 - block.exponent))
        else:
            y = self._named(rows[1], 0.0)
            scip.addCons(y * pyscipopt.exp(self._named(rows[0]) / y) <= self._named(rows[2], 0.0))

    def _set_start(self) -> None:
        """SCIP completes a partial solution if it can, and otherwise drops it."""
        scip, (columns, values) = self.scip, self.form.known_integers()
        if not len(columns):
            return
        start = scip.createPartialSol()
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            scip.setSolVal(start, self.variables[column], value)
        scip.addSol(start)
        scip.setParam("heuristics/completesol/maxunknownrate", 1.0)  # most variables of a counterpart are continuous

    def _set_objective(self) -> None:
        form = self.form
        used = np.flatnonzero(form.costs)
        objective = self.linear(used, form.costs[used], form.offset / form.objective_unit)
        if form.hessian.nnz:
            entries, curved = form.hessian.tocoo(), self.scip.addVar(lb=0.0)
            products = zip(entries.row, entries.col, entries.data / 2, strict=True)
            self.scip.addCons(
                pyscipopt.quicksum(v * self.variables[i] * self.variables[j] for i, j, v in products) <= curved
            )
            objective = objective + curved
        self.scip.setObjective(objective)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
