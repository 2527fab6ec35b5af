"""Linear matrix inequalities."""

from typing import Any, NoReturn

import numpy as np
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.initializer import ConstantInitializer

from pyomo_dro.components.guards import GuardedConstraint, GuardedConstraintData
from pyomo_dro.components.walker import Walker
from pyomo_dro.conic import Affine, stack
from pyomo_dro.engines.clarabel import require_room_for_lmis
from pyomo_dro.errors import ModelError, NotReformulatedError


class LMIConstraintData(GuardedConstraintData):
    """One linear matrix inequality."""

    __slots__ = ()

    @property
    def matrix(self) -> tuple[tuple[Any, ...], ...]:
        """The entries, row by row."""
        return self._expr

    @property
    def expr(self) -> NoReturn:
        raise NotReformulatedError(self.refusal())

    def set_value(self, expr: Any) -> None:
        container = self.parent_component()
        if expr is Constraint.Skip:
            del container[self.index()]
            return
        try:
            matrix = tuple(tuple(row) for row in (np.asarray(expr) if isinstance(expr, np.ndarray) else expr))
        except TypeError:
            matrix = ()
        if not matrix or any(len(row) != len(matrix) for row in matrix):
            raise ModelError(f"'{container.name}' needs a square matrix of expressions, as a list of rows or an array.")
        self._expr = matrix
        if container is self:
            self._data[None] = self

    def refusal(self) -> str:
        return (
            f"'{self.name}' is an LMIConstraint, which this solver or writer cannot take. Use the solver 'clarabel' "
            "or 'dro'. Where dro.reformulate wrote it, another method may need no LMI: see dro.explain."
        )

    def read(self, walker: Walker) -> Affine:
        """The entries, row by row, checked to be affine and symmetric."""
        order = len(self.matrix)
        if sum(not isinstance(e, int | float) or e != 0 for row in self.matrix for e in row) > order**2 / 2:
            require_room_for_lmis([order])
        formulas = [walker.formula(entry) for row in self.matrix for entry in row]
        for place, formula in enumerate(formulas):
            if not formula.is_affine:
                raise ModelError(f"Entry {divmod(place, order)} is not affine in the variables. Use a new variable.")
        entries = stack(formula.affine() for formula in formulas)
        difference = entries - entries[np.arange(order * order).reshape(order, order).T]
        sizes = abs(difference.compressed()[0]).sum(axis=1) + np.abs(difference.constant)
        if sizes.max() > 1e-10 * entries.magnitude():
            i, j = divmod(int(sizes.argmax()), order)
            raise ModelError(f"The matrix is not symmetric: entries ({i}, {j}) and ({j}, {i}) differ. Make them equal.")
        return entries


@ModelComponentFactory.register("A symmetric matrix of affine expressions that must be positive semidefinite.")
class LMIConstraint(GuardedConstraint):
    """The symmetric matrix `expr`, or what `rule` returns, is positive semidefinite.

    Give it as a list of rows or a NumPy array, of expressions that are affine in the variables.
    """

    _ComponentDataClass = LMIConstraintData

    def __init__(self, *index: Any, expr: Any = None, rule: Any = None, **keywords: Any) -> None:
        if expr is not None and rule is not None:
            raise ModelError("An LMIConstraint takes either expr or rule, not both.")
        given = rule if expr is None else expr
        is_matrix = isinstance(given, list | tuple | np.ndarray)
        super().__init__(*index, rule=ConstantInitializer(given) if is_matrix else given, **keywords)

    def _pprint(self) -> Any:
        header = [
            ("Size", len(self)),
            ("Index", self._index_set if self.is_indexed() else None),
            ("Active", self.active),
        ]

        def row(_: Any, member: LMIConstraintData) -> list[Any]:
            return ["[" + "; ".join(", ".join(map(str, line)) for line in member.matrix) + "] >> 0", member.active]

        return header, self.items, ("Matrix", "Active"), row


class ScalarLMIConstraint(LMIConstraintData, LMIConstraint):
    def __init__(self, *index: Any, **keywords: Any) -> None:
        LMIConstraint.__init__(self, *index, **keywords)


class IndexedLMIConstraint(LMIConstraint):
    pass


LMIConstraint._variants = ScalarLMIConstraint, IndexedLMIConstraint
