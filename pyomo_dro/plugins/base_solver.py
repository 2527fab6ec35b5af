"""What Pyomo expects of any solver object."""

from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch

from pyomo_dro.engines import Budget
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.scalars import number

# Scripts pass these to any solver. They concern files and starting points, and change no answer.
_HARMLESS = ("keepfiles", "symbolic_solver_labels", "report_timing", "warmstart", "suffixes")
_MISPLACED = {
    "solver": "The dro solver takes another one as engine=.",
    "method": "Give it to the component, as in dro.RiskObjective(..., method=...).",
}


class BaseSolver:
    name: str

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        return None

    def _budget(self, time_limit: Any, others: dict[str, Any], known: tuple[str, ...]) -> Budget:
        """The time limit, under Pyomo's older name too. Any other unknown keyword is an error."""
        time_limit = others.get("timelimit") if time_limit is None else time_limit
        known = (*known, "time_limit", "timelimit", "tee", "load_solutions", "options", *_HARMLESS)
        for keyword in others:
            if keyword not in known:
                raise DataError(
                    f"The {self.name} solver has no argument {keyword!r}{near_miss(keyword, known)}. "
                    + _MISPLACED.get(keyword, "Pass an engine's own settings as options={...}.")
                )
        unlimited = time_limit is None or time_limit == float("inf")
        return Budget(None if unlimited else number(time_limit, "time_limit", at_least=0))
