"""How a risk stands in an expression, and in which direction it may."""

from typing import NoReturn

from pyomo.common.modeling import NOTSET
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro.conic.formula import Formula
from pyomo_dro.errors import DROError, ModelError, NotReformulatedError
from pyomo_dro.translation.guards import HOW_TO_SOLVE


class RiskTerm(NumericValue):
    """To Pyomo a variable whose value is the worst-case risk. Solvers ask whether it is fixed, and are stopped."""

    __slots__ = ()

    @property
    def member(self) -> ComponentData:
        """The member of a risk component that it stands for."""
        raise NotImplementedError

    def refuse(self) -> NoReturn:
        raise NotReformulatedError(
            f"'{self.member.name}' is a risk, which this solver or writer cannot take. {HOW_TO_SOLVE}"
        )

    fixed = bounds = lb = ub = lower = upper = _lb = _ub = domain = is_continuous = is_integer = is_binary = property(
        refuse
    )

    def __call__(self, exception: object = NOTSET) -> float | None:
        try:
            return self.member.current_value()
        except DROError:
            if exception is False:
                return None
            raise

    @property
    def value(self) -> float | None:
        return self(exception=False)

    def is_variable_type(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return True

    def is_constant(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return False

    def _compute_polynomial_degree(self, values: object) -> int:
        return 1


def require_convex_use(formula: Formula, lower: float, upper: float, variables: list[VarData], risks: set[int]) -> None:
    """A risk is replaced by an upper bound on it, which is right only where a smaller risk is never worse."""
    for column in risks & formula.symbols():
        for side, bound in ((1.0, upper), (-1.0, lower)):
            if abs(bound) < float("inf") and not _grows_with(formula, column, side):
                raise ModelError(
                    f"It uses the risk '{variables[column].member.name}' in the non-convex direction. A risk may be "
                    "minimised or bounded from above: with a positive weight, also inside dro.maximum or exp."
                )


def _grows_with(formula: Formula, column: int, sign: float) -> bool:
    if sign * formula.linear.get(column, 0.0) < 0 or any(column in key for key in formula.products):
        return False
    return all(
        atom.name in ("max", "exp") and sign * weight > 0 and all(_grows_with(arg, column, 1.0) for arg in atom.args)
        for weight, atom in formula.atoms
        if any(column in arg.symbols() for arg in atom.args)
    )
