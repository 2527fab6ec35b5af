"""From an answer into the model, or into the results for loading later."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution as PyomoSolution
from pyomo.opt import SolutionStatus, SolverResults

from pyomo_dro.components.recourse.stages import accept_solution
from pyomo_dro.engines import Status
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.scalars import several
from pyomo_dro.plugins.duals import missing_duals
from pyomo_dro.plugins.results import Answer, Pairs
from pyomo_dro.translation.origins import logger

_Entries = dict[str, dict[int, tuple[Any, dict[str, Any]]]]


class _Matrix(list):
    """An LMI's dual in stored results. Pyomo's writers ask each entry for its size as a number."""

    def __float__(self) -> float:
        return float(np.abs(np.array(self)).max())


class _Record(ModelSolution):
    """A loaded solution. A clone gets no entries: its variables have the values, and some here may be deleted."""

    def __getstate__(self) -> dict[str, Any]:
        return {"_metadata": self._metadata, "_entry": {kind: [] for kind in self._entry}}


def deliver(answer: Answer, load: bool, suffixes: Iterable[str] | None = None) -> SolverResults:
    """`suffixes` holds names, or regular expressions, of those to store although the model does not declare them."""
    model, results = answer.model, answer.results
    declared = {name: getattr(model, name) for name in wanted_suffixes(model)}
    kept = getattr(model, "solutions", None)
    if load and isinstance(kept, ModelSolutions):
        kept.clear(clear_symbol_maps=False)
    if answer.solution.x is None:
        if load:
            StaleFlagManager.mark_all_as_stale()
            logger.warning(f"No solution was loaded, so the variables keep their old values. {results.solver.message}")
        return results
    wanted, values = wanted_suffixes(model, suffixes), answer.values()
    for sentence in missing_duals(answer.reading, answer.outcome, answer.prices) if "dual" in wanted else ():
        logger.warning(sentence)
    rates = {name: find() for name, find in (("dual", answer.duals), ("rc", answer.reduced_costs)) if name in wanted}
    entries = _entries(answer, values, rates)
    if not load:
        _store(answer, entries)
        return results
    StaleFlagManager.mark_all_as_stale()
    for variable, number in values:
        variable.set_value(number, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    if answer.nodes:
        accept_solution(model.model())
    for name, suffix in declared.items():
        suffix.clear()
        for component, rate in rates[name]:
            suffix[component] = rate
    if isinstance(kept, ModelSolutions):  # for `store_to`, by which the command line saves its results
        record = _Record()
        record._entry |= entries
        record._metadata |= _description(answer)
        kept.solutions.append(record)
        kept.index = 0
    return results


def wanted_suffixes(model: BlockData, suffixes: Iterable[str] | None = None) -> list[str]:
    """Those of `dual` and `rc` that the model imports, or that `suffixes` matches."""
    patterns = [] if suffixes is None else several(suffixes)
    return [
        name
        for name in ("dual", "rc")
        if _imports(getattr(model, name, None)) or any(_matches(pattern, name) for pattern in patterns)
    ]


def _matches(pattern: str, name: str) -> bool:
    try:
        return re.fullmatch(pattern, name) is not None
    except (re.error, TypeError):
        raise DataError(f"suffixes must be names or regular expressions, such as 'dual', not {pattern!r}.") from None


def _imports(suffix: Suffix | None) -> bool:
    direction = getattr(suffix, "direction", None)
    return suffix is not None and isinstance(direction, int) and bool(direction & Suffix.IMPORT) and suffix.active


def _entries(answer: Answer, values: Pairs, rates: dict[str, Pairs]) -> _Entries:
    variables = {id(variable): (variable, {"Value": number}) for variable, number in values}
    for variable, rate in rates.get("rc", ()):
        variables[id(variable)][1]["Rc"] = rate
    constraints = {
        id(constraint): (constraint, {"Dual": _Matrix(rate.tolist()) if isinstance(rate, np.ndarray) else rate})
        for constraint, rate in rates.get("dual", ())
    }
    objective = answer.reading.objective
    objectives = {} if objective is None else {id(objective): (objective, {"Value": answer.objective})}
    return {"variable": variables, "constraint": constraints, "objective": objectives}


def _description(answer: Answer) -> dict[str, Any]:
    solution = answer.solution
    status = {Status.OPTIMAL: SolutionStatus.optimal, Status.LOCALLY_OPTIMAL: SolutionStatus.locallyOptimal}
    gap = float(solution.objective - solution.bound)
    return {
        "status": status.get(solution.status, SolutionStatus.feasible),
        "gap": max(gap, 0.0) if np.isfinite(gap) else None,
        "message": solution.status.value,
    }


def _store(answer: Answer, entries: _Entries) -> None:
    stored, symbols = PyomoSolution(), SymbolMap()
    for name, item in _description(answer).items():
        setattr(stored, name, item)
    for kind, members in entries.items():
        table = getattr(stored, kind)
        for key, (component, entry) in members.items():
            name = str(component)  # a kernel variable outside any block has no name of its own
            symbol = f"{name}_{key}" if name in symbols.bySymbol else name
            symbols.addSymbol(component, symbol)
            table[symbol] = entry
    vars(stored).update(symbol_map=symbols, default_variable_value=None)  # where a kernel model looks
    answer.results.solution.insert(stored)
    answer.results._smap = symbols
