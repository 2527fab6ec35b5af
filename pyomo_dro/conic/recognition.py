"""Adding formulas to a program as constraints and objectives: in cones where they are convex."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.epigraphs import Epigraphs, NotConic, quadratic_parts
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import NonlinearRow
from pyomo_dro.conic.quadratic import split_polynomial, triplets
from pyomo_dro.conic.rounded import Repair, warn_of_repairs, without_rounding
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.tolerances import TINY


@dataclass(frozen=True)
class Sensitivity:
    """Where a solution holds the rate at which the optimum changes with a constraint's bound."""

    key: int
    row: int = 0
    sign: float = 1.0
    squared: Affine | None = None  # t, where the constraint is |w|^2 <= t^2 but the cone is |w| <= t

    def rate(self, x: np.ndarray, duals: list[np.ndarray]) -> float:
        value = self.sign * float(duals[self.key][self.row])
        if self.squared is None:
            return value
        t = float(self.squared.at(x)[0])
        return value / (2 * t) if t > 0 else 0.0


def add_constraint(epigraphs: Epigraphs, formula: Formula, lower: float, upper: float, name: str) -> list[Sensitivity]:
    """Add `lower <= formula <= upper`."""
    program = epigraphs.program
    for version, repairs in _versions(formula):
        with suppress(NotConic), program.undone_on_error():
            found = [
                _nonpositive(epigraphs, Formula(-side * bound).add(version, side), -side)
                for side, bound in ((1.0, upper), (-1.0, lower))
                if math.isfinite(bound)
            ]
            warn_of_repairs(repairs, f"'{name}'")
            return found
    if _size(epigraphs, _curved(formula)) > 0.1:
        program.nonlinear.append(NonlinearRow(formula, lower, upper, name))
        return []
    body = _linearised(epigraphs, formula, math.isfinite(lower), math.isfinite(upper), name)
    program.nonnegative(stack(side * (end - body) for side, end in ((1, upper), (-1, lower)) if math.isfinite(end)))
    return []


def set_objective(epigraphs: Epigraphs, formula: Formula, name: str) -> None:
    """Minimise the formula. A convex quadratic part stays quadratic, which is more accurate than a cone."""
    program = epigraphs.program
    for version, repairs in _versions(formula):
        with suppress(NotConic), program.undone_on_error():
            _set_convex_objective(epigraphs, version)
            warn_of_repairs(repairs, f"'{name}'")
            return
    expanded = formula.expanded() if _has_negative_square(formula) else formula
    program.objective = _linearised(epigraphs, expanded, False, True, name)


def _versions(formula: Formula) -> Iterator[tuple[Formula, list[Repair]]]:
    """The formula as it is and then, if that differs, without what rounding has done to its quadratic forms."""
    yield formula, []
    repairs: list[Repair] = []
    repaired = without_rounding(formula, repairs)
    if repairs:
        yield repaired, repairs


def _has_negative_square(formula: Formula) -> bool:
    with suppress(NotConic):
        return bool(len(quadratic_parts(formula)[2]))
    return False


def _set_convex_objective(epigraphs: Epigraphs, formula: Formula) -> None:
    program = epigraphs.program
    rest, _, negative = quadratic_parts(formula)
    if len(negative):
        formula = formula.expanded()
        rest, _, negative = quadratic_parts(formula)
    if len(negative):
        raise NotConic
    objective, terms = epigraphs.above(rest), dict(formula.products)
    squares = [(weight, atom) for weight, atom in formula.atoms if atom.exponent == 2 and atom.args[0].is_affine]
    if squares:
        roots = program.variables(len(squares), "root")
        program.zero(roots - stack(atom.args[0].affine() for _, atom in squares))
        terms |= {(column, column): weight for column, (weight, _) in zip(roots.columns, squares, strict=True)}
    program.objective, program.quadratic = objective, triplets(terms) if terms else None


def _linearised(epigraphs: Epigraphs, formula: Formula, below: bool, above: bool, name: str) -> Affine:
    """The formula with a new variable that bounds its nonlinear part, on the sides asked for.

    Solvers hold a nonlinear row to an absolute tolerance, so it gets units of its own, and the rest keeps theirs.
    """
    program, curved = epigraphs.program, _curved(formula)
    unit = min(_size(epigraphs, curved), 1.0)
    bound = program.variables(1, "nonlinear")
    excess = Formula(0.0, {program.width - 1: -1.0}).add(curved, 1 / unit)
    program.nonlinear.append(NonlinearRow(excess, 0.0 if below else -math.inf, 0.0 if above else math.inf, name))
    return formula.affine() + unit * bound


def _curved(formula: Formula) -> Formula:
    result = Formula()
    result.products, result.atoms = formula.products, formula.atoms
    return result


def _size(epigraphs: Epigraphs, formula: Formula) -> float:
    """The largest magnitude at a few points within the bounds, or 1 where that tells nothing."""
    columns = np.array(sorted(formula.symbols()), dtype=int)
    lower, upper = epigraphs.lower[columns], epigraphs.upper[columns]
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 1) - 2)
    upper = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + 1)
    points = np.random.default_rng(0).uniform(np.minimum(lower, upper), upper, (6, len(columns)))
    values = np.abs([formula.at(dict(zip(columns.tolist(), point, strict=True))) for point in points])
    return float(power_of_two(values[np.isfinite(values)].max(initial=0)))


def _nonpositive(epigraphs: Epigraphs, formula: Formula, sign: float) -> Sensitivity:
    program = epigraphs.program
    with suppress(NotConic):
        return _second_order_cone(epigraphs, formula, sign)
    return Sensitivity(program.nonnegative(-epigraphs.above(formula)), sign=sign)


def _second_order_cone(epigraphs: Epigraphs, formula: Formula, sign: float) -> Sensitivity:
    """`|w|^2 <= t^2` with t of one sign, which covers `|w|^2 <= y z` and `|w|^2 <= 4`."""
    rest, positive, negative = quadratic_parts(formula)
    if rest.atoms or (rest.linear and not len(negative)):
        raise NotConic
    if rest.linear or len(negative) + (rest.constant < 0) > 1:
        if not rest.linear and _are_independent(stack([positive, negative, np.ones(int(rest.constant != 0))])):
            raise NotConic  # nothing can cancel, and multiplying out could round a negative square away
        positive, negative = split_polynomial(formula.expanded())
    elif rest.constant > 0:
        positive = stack([positive, math.sqrt(rest.constant)])
    elif not len(negative):
        negative = Affine.of(math.sqrt(-rest.constant))
    if len(negative) != 1:
        raise NotConic
    for bound in (negative, -negative):
        if epigraphs.nonnegative(bound):
            return Sensitivity(epigraphs.program.second_order(bound, positive), sign=sign, squared=bound)
    raise NotConic


def _are_independent(vector: Affine) -> bool:
    table = np.column_stack([vector.compressed()[0].toarray(), vector.constant])
    return bool(np.linalg.matrix_rank(table / np.maximum(np.abs(table).max(axis=0), TINY)) == len(vector))
