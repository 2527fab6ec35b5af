"""What makes other solvers and writers stop at our components instead of skipping them.

Several of Pyomo's interfaces ignore component types that they do not know. So our constraints are of the type
`Constraint`, which all of them read, and raise when asked for their body.
"""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro.errors import NotReformulatedError

HOW_TO_SOLVE = (
    "Solve with SolverFactory('dro'), or first call TransformationFactory('dro.reformulate').apply_to(model)."
)
_HANDLER_TABLES = (
    ("pyomo.contrib.solver.solvers.scip.base", "_operator_map"),
    ("pyomo.contrib.observer.component_collector", "collector_handlers"),
)


def refuse_by_type(kinds: tuple[type, ...], refuse: Callable[[NumericValue], NoReturn]) -> None:
    """Some interfaces look leaves up by exact type. They stop at ours anyway; this makes them say why."""
    for module, table in _HANDLER_TABLES:
        with suppress(ImportError, AttributeError):
            getattr(import_module(module), table).update(dict.fromkeys(kinds, lambda node, *_: refuse(node)))


class GuardedConstraintData(ConstraintData):
    """A constraint that has no `lower <= body <= upper` form."""

    __slots__ = ()

    def refusal(self) -> str:
        raise NotImplementedError

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> NoReturn:
        raise NotReformulatedError(self.refusal())

    @property
    def equality(self) -> bool:
        return False
