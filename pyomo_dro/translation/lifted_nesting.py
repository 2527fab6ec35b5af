"""Which regions of a lifted set hold which, and whether they are nested as its counterpart assumes."""

import itertools
import math
from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity.lifted_auxiliaries import Relation
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.recognition import set_objective
from pyomo_dro.conic.shape import Shape
from pyomo_dro.engines import Status, choose_engine, global_engine
from pyomo_dro.errors import DataError, SolverError
from pyomo_dro.tolerances import FEASIBILITY
from pyomo_dro.translation.lifted_space import LiftedSpace


def nest(
    space: LiftedSpace, shapes: list[Shape], rows: list[list[Relation]], highest: list[float]
) -> tuple[list[tuple[int, ...]], str]:
    """For each region those that hold it, and why the counterpart is only safe, if it is. Region 0 is the support."""
    within: list[tuple[int, ...]] = [(0,), *((0, i) for i in range(1, len(shapes)))]

    def excess(i: int, row: Relation) -> float:
        if any(_same(row.formula, own.formula) for own in rows[i]):
            return 0.0
        return _excess(shapes[0].joined(shapes[i]), space.width, row.formula)

    def holds(j: int, i: int) -> bool:
        mirrored = [replace(row, formula=row.formula.scaled(-1)) for row in rows[j] if row.equal]
        return all(excess(i, row) <= FEASIBILITY for row in rows[j] + mirrored)

    for i, j in itertools.combinations(range(1, len(shapes)), 2):
        both = shapes[0].joined(Shape.of(space.program(rows[i] + rows[j], shapes[0].width, rows[0])))
        if _least(both.projected(np.zeros(both.width, dtype=bool)).program()) < math.inf:
            inner, outer = (i, j) if holds(j, i) else (j, i)
            if inner == j and not holds(i, j):
                raise DataError(
                    f"The nesting assumption fails: regions[{i - 1}] and regions[{j - 1}] overlap, but neither is "
                    "seen to hold the other. Make them nested or disjoint, and the inner one bounded."
                )
            within[inner] += (outer,)
    caveat = ""
    for i, around in enumerate(within):
        # Probability on a shared boundary could be counted as outside, and so escape an upper limit.
        for j, row in [(k, own) for k in around if k != i and highest[i] < 1 for own in rows[k]]:
            if not row.equal and excess(i, row) > -FEASIBILITY:
                outside = f"regions[{j - 1}]" if j else "the support"
                if max(row.formula.symbols(), default=0) < space.size:
                    raise DataError(
                        f"The nesting assumption fails: regions[{i - 1}] has a highest probability below 1, so it "
                        f"must lie strictly inside {outside}, but it reaches '{row.text}'."
                    )
                caveat = (
                    f"The LiftedSet's regions[{i - 1}] has a highest probability below 1 and reaches '{row.text}' "
                    f"of {outside}, where probability may be counted as outside it."
                )
    return within, caveat


def _same(first: Formula, second: Formula) -> bool:
    return (
        dict(first.terms()) == dict(second.terms())
        and len(first.atoms) == len(second.atoms)
        and all(
            (weight, atom.name, len(atom.args)) == (theirs, other.name, len(other.args))
            and all(map(_same, atom.args, other.args))
            for (weight, atom), (theirs, other) in zip(first.atoms, second.atoms, strict=True)
        )
    )


def _excess(region: Shape, width: int, formula: Formula) -> float:
    """The largest value of a formula on a region, relative to its size. That of a convex one takes a global search.

    The search needs bounds on the curved variables. Without them the result is infinite.
    """
    region = region.projected(np.isin(np.arange(region.width), list(formula.symbols())))
    program, box, curved = region.program(), np.array(region.bounds()), formula.curved_symbols()
    for side, j in zip(*np.nonzero(np.isinf(box[:, :width])), strict=True):
        if j in curved:
            program.objective = Affine.variables(j) * (sign := 1 - 2 * side)
            if math.isinf(end := _least(program)):
                return -end
            box[side, j] = sign * end
    size = float(formula.affine().absolute().at(np.where(np.isfinite(box), np.abs(box), 0).max(axis=0))[0]) or 1.0
    program = program.with_bounds(box[0], box[1])
    set_objective(Epigraphs(program, box[0], box[1]), formula.scaled(-1), "row")
    return -_least(program) / size


def _least(program: Program) -> float:
    solution = (global_engine() if program.nonlinear else choose_engine(program)).solve(program)
    if solution.status not in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
        raise SolverError(f"A check of the LiftedSet's regions ended as {solution.status.value}. Try bounding them.")
    return -math.inf if solution.status is Status.UNBOUNDED else solution.objective
