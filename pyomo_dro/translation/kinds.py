"""What the translation needs of our components, which derive from these classes."""

from typing import TYPE_CHECKING, NoReturn, TypeAlias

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

    def refuse(self) -> NoReturn:
        """Raise the error for an entry that stands where nothing may be random."""
        raise NotImplementedError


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
