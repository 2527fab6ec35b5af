"""Lazy cuts inside one SCIP tree, through a constraint handler."""

from collections.abc import Callable

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT

from pyomo_dro.conic import Program
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.engines.base import CutSource, Settings, Solution
from pyomo_dro.engines.scip_model import ScipModel
from pyomo_dro.engines.status import Status

_VIOLATED = 2e-7  # just above SCIP's feasibility tolerance: it would ignore a cut that is violated by less
_WORTH_A_CUT = 1e-4  # at a fractional point, a cut that is violated by less hardly moves the bound


class _Handler(pyscipopt.Conshdlr):
    def __init__(self, owner: ScipModel, source: CutSource, columns: np.ndarray) -> None:
        self.owner, self.source, self.columns = owner, source, columns
        self.error: BaseException | None = None
        self._seen: dict[bytes, int] = {}

    def _guarded(self, action: Callable[[], int], fallback: int) -> dict[str, int]:
        """SCIP would swallow an exception, so it is kept and the search is stopped."""
        try:
            with self.owner.silence.lifted():  # oracles and callbacks may print
                result = fallback if self.error is not None else action()
        except BaseException as error:
            self.error, result = error, fallback
        if self.error is not None or self.owner.settings.deadline.exhausted is Status.INTERRUPTED:
            self.model.interruptSolve()
        return {"result": result}

    def _violated(
        self, solution: pyscipopt.scip.Solution | None, candidate: bool, margin: float = _VIOLATED
    ) -> list[tuple[np.ndarray, np.ndarray, float]]:
        form, y = self.owner.form, self.owner.values(solution)
        cuts = self.source.cuts_at(y * form.units, candidate)
        matrix = (cuts.matrix(len(y)) * form.units).tocsr()
        rows = []
        for i, constant in enumerate(cuts.constant):
            span = slice(matrix.indptr[i], matrix.indptr[i + 1])
            columns, values = matrix.indices[span], matrix.data[span]
            unit = float(power_of_two(np.abs(values).max(initial=0))) / 8
            if values @ y[columns] + constant < -margin * max(unit, abs(constant)):
                rows.append((columns, values / unit, constant / unit))
        return rows

    def _exchange_bounds(self) -> None:
        scip, unit = self.model, self.owner.form.objective_unit
        self.source.observe(self.owner.bound())
        if (cutoff := self.source.cutoff() / unit) < scip.getObjlimit():
            scip.setObjlimit(cutoff)
            scip.setParam("limits/dual", self.source.enough() / unit)

    def _enforce(self) -> int:
        scip, rows = self.model, self._violated(None, True)
        self._exchange_bounds()
        key = self.owner.values(None).tobytes()
        self._seen[key] = self._seen.get(key, 0) + 1
        if not rows or self._seen[key] > 3:  # a cut that does not move the point is below the LP's resolution
            return SCIP_RESULT.FEASIBLE
        for row in rows:
            scip.addCons(self.owner.linear(*row) >= 0)
        return SCIP_RESULT.CONSADDED

    def _separate(self) -> int:
        scip, result = self.model, SCIP_RESULT.DIDNOTFIND
        self._exchange_bounds()
        for columns, values, constant in self._violated(None, False, _WORTH_A_CUT):
            row = scip.createEmptyRowUnspec(lhs=-constant, rhs=None, local=False)
            for column, value in zip(columns, values, strict=True):
                scip.addVarToRow(row, scip.getTransformedVar(self.owner.variables[column]), value)
            infeasible = scip.addCut(row)
            scip.addPoolCut(row)
            scip.releaseRow(row)
            if infeasible:
                return SCIP_RESULT.CUTOFF
            result = SCIP_RESULT.SEPARATED
        return result

    def conscheck(
        self, constraints: list[pyscipopt.Constraint], solution: pyscipopt.scip.Solution | None, *_: object
    ) -> dict[str, int]:
        def check() -> int:
            return SCIP_RESULT.INFEASIBLE if self._violated(solution, True) else SCIP_RESULT.FEASIBLE

        return self._guarded(check, SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, *_: object) -> dict[str, int]:
        return self._guarded(self._enforce, SCIP_RESULT.CUTOFF)

    def consenfops(self, *_: object) -> dict[str, int]:
        return self._guarded(lambda: SCIP_RESULT.SOLVELP, SCIP_RESULT.CUTOFF)

    def conssepalp(self, *_: object) -> dict[str, int]:
        return self._guarded(self._separate, SCIP_RESULT.DIDNOTRUN)

    def conslock(self, constraint: pyscipopt.Constraint, kind: int, up: int, down: int) -> None:
        for column in self.columns:
            variable = self.owner.variables[column]
            variable = variable if constraint.isOriginal() else self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, kind, up + down, up + down)


def solve_with_cuts(program: Program, columns: np.ndarray, source: CutSource, settings: Settings) -> Solution:
    """Solve a program whose `columns` are subject to further constraints, which `source` knows."""
    model = ScipModel(program, settings)
    handler, scip = _Handler(model, source, columns), model.scip
    last = -10_000_000  # after SCIP's own handlers, so that candidates satisfy everything else
    scip.includeConshdlr(handler, "lazy", "cuts from oracles", 10, last, last, sepafreq=1)
    scip.addPyCons(scip.createCons(handler, "lazy"))
    # Symmetry and components are found from the rows alone, and tangents could go on for ever.
    scip.setParams({"misc/usesymmetry": 0, "constraints/components/maxprerounds": 0})
    scip.setParams({"separating/maxrounds": 2, "separating/maxroundsroot": 10})
    scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
    solution = model.solve()
    if handler.error is not None:
        raise handler.error
    return solution
