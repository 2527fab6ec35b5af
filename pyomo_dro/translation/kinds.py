"""What the translation needs of our components, which derive from these classes."""

from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro.conic import Affine
from pyomo_dro.conic.lazy import LazyRows
from pyomo_dro.translation.guards import GuardedConstraintData

if TYPE_CHECKING:
    from pyomo_dro.translation.walker import Walker

Expression: TypeAlias = NumericValue  # or a plain number, which Pyomo takes wherever it takes an expression


class RandomEntry(ComponentData, NumericValue):
    """The entry of a random vector at `position`."""

    __slots__ = ("position",)
    position: int

    @property
    def vector(self) -> Any:
        """Its RandomParam, or the vector of which that is a part. It is None once the RandomParam is deleted."""
        owner = self._component()
        return owner if owner is None or owner._whole is None else owner._whole

    def refuse(self) -> NoReturn:
        """Raise the error for an entry that stands where nothing may be random."""
        raise NotImplementedError


def unstated_dependence(first: Any, second: Any) -> str:
    """The end of a sentence about two random vectors that meet."""
    way_out = "Give both one set of their joint distribution, and name each one's columns of it with entries=."
    if first.ambiguity is second.ambiguity:
        way_out = (
            "They have one set, but only those with entries= that are declared in one model share its columns. Name "
            "each one's columns with entries=, and add a block to the model before its RandomParams."
        )
    return f"two RandomParams, '{first.name}' and '{second.name}', whose dependence is unstated. {way_out}"


class MatrixMember(GuardedConstraintData):
    """A linear matrix inequality."""

    __slots__ = ()

    @property
    def matrix(self) -> tuple[tuple[Expression, ...], ...]:
        """The entries, row by row."""
        return self._expr

    def read(self, walker: "Walker") -> Affine:
        raise NotImplementedError


class LazyMember(GuardedConstraintData):
    """A constraint that is known through its cuts."""

    __slots__ = ()

    @property
    def variables(self) -> tuple[VarData, ...]:
        return self._expr

    def read(self, walker: "Walker") -> LazyRows:
        raise NotImplementedError
