"""A plain description of how a member is rewritten. It outlives the arrays, so a block can keep it."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from pyomo_dro.conic import Cone, Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.counterparts.notation import legend
from pyomo_dro.engines import ENGINES
from pyomo_dro.measures import VaR
from pyomo_dro.planning.methods import Choice
from pyomo_dro.planning.sampling import promise
from pyomo_dro.problems import ChanceProblem, Problem


@dataclass(frozen=True)
class Summary:
    """`symbols` holds the LaTeX, the plain name and the meaning of each symbol, and `constants` the values of some."""

    ambiguity: str
    method: str
    reason: str
    passed_over: tuple[str, ...]
    guarantee: Guarantee
    formulas: str
    latex: str
    symbols: tuple[tuple[str, str, str], ...]
    constants: tuple[tuple[str, float], ...]
    source: str
    remark: str
    size: str
    engines: tuple[str, ...]

    @staticmethod
    def of(problem: Problem, choice: Choice, program: Program | None) -> "Summary":
        """An algorithm has no `program`."""
        problem = choice.problem if choice.stated else problem
        rule, ambiguity, promised = choice.rule, "none", promise(choice.rule, problem)
        if problem.is_random:
            whole = choice.stated.problem.whole if choice.stated else problem.whole
            ambiguity = f"{whole!r}; {len(problem.entries)} of its {whole.dimension} entries are used"
        constants = _stated_constants(problem, rule.latex) | rule.constants(problem)
        finite = None if rule.iterative else program
        return Summary(
            ambiguity=ambiguity,
            method=promised.method,
            reason=choice.reason,
            passed_over=tuple(dict.fromkeys(f"{other.method!r} {why}" for other, why in choice.passed_over)),
            guarantee=promised.guarantee,
            formulas=rule.result or " ".join((type(rule).__doc__ or "").split()),
            latex=rule.latex,
            symbols=_legend(rule, tuple(constants)),
            constants=tuple(constants.items()),
            source=rule.source,
            remark=promised.remark,
            size="grows with the iterations" if finite is None else _size(finite, len(problem.decisions)),
            engines=() if finite is None else _takers(finite),
        )

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


_legend = lru_cache(maxsize=256)(legend)


def _takers(program: Program) -> tuple[str, ...]:
    return tuple(name for name, engine in ENGINES.items() if engine.obstacle(program) is None)


def _stated_constants(problem: Problem, latex: str) -> dict[str, float]:
    ambiguity, measure = problem.ambiguity, problem.measure
    samples = getattr(getattr(ambiguity, "center", ambiguity), "samples", None)
    found = {
        r"\alpha": getattr(measure, "alpha", None),
        "r": getattr(ambiguity, "radius", None),
        r"\gamma_1": getattr(ambiguity, "gamma1", None),
        r"\gamma_2": getattr(ambiguity, "gamma2", None),
        "n": len(problem.entries),
        "N": None if samples is None else len(samples),
        "K": len(problem.rows) if isinstance(problem, ChanceProblem) else None,
    }
    if r"\Omega" in latex and isinstance(measure, VaR):
        found[r"\Omega"] = measure.omega or math.sqrt(-2 * math.log(measure.alpha))
    return {symbol: float(value) for symbol, value in found.items() if value is not None}


def _size(program: Program, shared: int) -> str:
    counts: Counter[tuple[str, str]] = Counter()
    integers = int(program.integer[shared:].sum())
    counts["new variable", f" ({integers} integer)" if integers else ""] = program.width - shared
    for rows in program.constraints:
        if rows.cone in LINEAR_CONES:
            counts["linear row", ""] += rows.count
        elif rows.cone is Cone.SEMIDEFINITE:
            counts["LMI", f" of order {rows.order}"] += rows.count
        else:
            counts[rows.cone.value, f" of dimension {rows.size}" if rows.cone is Cone.SECOND_ORDER else ""] += (
                rows.count
            )
    counts["nonlinear row", ""], counts["SOS constraint", ""] = len(program.nonlinear), len(program.sos_constraints)
    return ", ".join(f"{n} {noun}{'s' * (n != 1)}{detail}" for (noun, detail), n in counts.items() if n) or "nothing"
