"""What the model's objective and its limits ask of some risks, with everything else at its current value."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Objective

from pyomo_dro.conic.formula import Formula
from pyomo_dro.errors import naming
from pyomo_dro.translation.ordinary import read_objective, read_row
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.walker import Variable, Walker


class Goals(NamedTuple):
    """The `objective` is minimised, and each of the `limits` stays between its two numbers."""

    objective: Formula
    limits: list[tuple[Formula, float, float]]

    @staticmethod
    def none() -> "Goals":
        return Goals(Formula(), [])


def goals_for(variables: Sequence[Variable], users: Sequence[Any]) -> Goals:
    """For the risks among the variables, whose places the formulas count. `users` are objectives and constraints."""
    walker, goals = Walker(risks=True), Goals.none()
    risks = {walker.column(own): j for j, own in enumerate(variables) if isinstance(own, RiskTerm)}

    def in_risks(formula: Formula) -> Formula:
        held, values = np.zeros(len(walker.variables), dtype=bool), np.zeros(len(walker.variables))
        for j in formula.symbols() - risks.keys():
            own = walker.variables[j]
            held[j], values[j] = True, own.member.current_value() if isinstance(own, RiskTerm) else own.value or 0.0
        return formula.holding(held, values).renumbered(risks)

    for user in users if risks else ():
        with naming(user):
            if user.ctype is not Objective:
                if (row := read_row(user, walker)).formula.symbols() & risks.keys():
                    goals.limits.append((in_risks(row.formula), row.lower, row.upper))
            elif (formula := read_objective(user, walker)).curved_symbols() & risks.keys():
                goals.objective.add(in_risks(formula))
            else:
                goals.objective.add(Formula(0.0, {risks[j]: own for j, own in formula.linear.items() if j in risks}))
    # Beside a risk that is infinite, a limit cannot be met whatever is decided.
    return goals._replace(limits=[own for own in goals.limits if math.isfinite(own[0].constant)])
