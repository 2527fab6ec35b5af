"""Reading one ordinary constraint, objective or SOS constraint."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyomo.core import Objective, maximize
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.sos import SOSConstraintData
from pyomo.core.kernel.sos import ISOS

from pyomo_dro.conic import Affine
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import SOS
from pyomo_dro.errors import DataError, ModelError, UnsupportedError, naming
from pyomo_dro.translation.kinds import MatrixMember
from pyomo_dro.translation.risk_term import require_convex_use
from pyomo_dro.translation.walker import Walker

_RISK_IN_LMI = "A risk cannot stand in an LMI. Bound it by a variable, and use the variable here."


@dataclass(frozen=True, eq=False)
class Row:
    """`lower <= formula <= upper`."""

    constraint: ConstraintData
    formula: Formula
    lower: float
    upper: float

    @cached_property
    def columns(self) -> set[int]:
        """Those of the variables that have not cancelled."""
        return self.formula.symbols() if self.formula.atoms else self.formula.polynomial().symbols()


def read_row(constraint: ConstraintData, walker: Walker) -> Row:
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError as error:
        raise ModelError(f"{error} Write it as two constraints.") from None
    bounds = (-math.inf if lower is None else walker.number(lower), math.inf if upper is None else walker.number(upper))
    if not (bounds[0] < math.inf and bounds[1] > -math.inf):
        raise DataError(f"Its bounds are {bounds}, which no number meets. Check the data behind them.")
    row = Row(constraint, walker.formula(body), *bounds)
    if walker.risks:
        require_convex_use(row.formula, *bounds, walker.variables, walker.risks)
    return row


def read_matrix(member: MatrixMember, walker: Walker) -> Affine:
    entries = member.read(walker)
    if walker.risks and walker.risks & set(entries.columns):
        raise ModelError(_RISK_IN_LMI)
    return entries


def sense_of(objective: ObjectiveData) -> float:
    return -1.0 if objective.sense == maximize else 1.0


def read_objective(objective: ObjectiveData, walker: Walker) -> Formula:
    """The formula to minimise."""
    formula = walker.formula(objective.expr).scaled(sense_of(objective))
    require_convex_use(formula, -math.inf, 0.0, walker.variables, walker.risks)
    return formula


def read_sos(constraint: SOSConstraintData, walker: Walker) -> SOS:
    if constraint.level > 2:
        raise UnsupportedError(f"'{constraint.name}' is an SOS constraint of level {constraint.level}. Use 1 or 2.")
    items = constraint.items() if isinstance(constraint, ISOS) else constraint.get_items()
    members = sorted(items, key=lambda item: walker.number(item[1]))
    return SOS(constraint.level, np.array([walker.column(variable) for variable, _ in members], dtype=int))


def check_risk_use(member: ComponentData) -> None:
    """Raise if a constraint or an objective uses a risk in the wrong direction."""
    with naming(member):
        if isinstance(member, MatrixMember):
            raise ModelError(_RISK_IN_LMI)
        (read_objective if member.ctype is Objective else read_row)(member, Walker(risks=True))
