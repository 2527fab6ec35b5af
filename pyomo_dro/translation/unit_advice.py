"""Warnings about models that no scaling of their counterparts can fit into another solver's tolerances."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from pyomo.core.base.component import ComponentData

from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.conic.layout import MATRIX
from pyomo_dro.translation.origins import logger
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.walker import Walker

_PRIMAL_TOLERANCE = 1e-6  # by which solvers may break a row or a bound, and miss an integer
_DUAL_TOLERANCE = 1e-7  # the cost per unit that they take for none
_SMALLEST_COEFFICIENT = 1e-9  # that HiGHS and SCIP keep
_NOTICED = 1e-4  # a term's share of its row, from which dropping it shows in the answer
_LARGEST_SIZE = 1e14  # near what solvers take for infinite, or refuse
_LARGEST_BIG_M = 0.1 / _PRIMAL_TOLERANCE  # beside its row's terms: a tenth of those can then leak through
_LARGEST_BLIND_BIG_M = 1 / _PRIMAL_TOLERANCE  # beside the data, where only bounds tell how large the variables are
_WAY_OUT = "or solve with 'dro', which scales every variable and checks its answer."


class Part(NamedTuple):
    """The columns and runs of a counterpart. `owners` holds, for each of its rows, the place of one of the members."""

    members: list[ComponentData]
    owners: np.ndarray
    columns: np.ndarray
    runs: range


class UnitAdvice:
    """The walker's variables are the first of the conditioned program."""

    def __init__(self, conditioning: Conditioning, walker: Walker, parts: list[Part]) -> None:
        self.conditioning, self.variables, self.parts = conditioning, walker.variables, parts
        self.own = len(walker.variables)
        self.is_risk = np.isin(np.arange(self.own), list(walker.risks))
        self.is_free = np.array([isinstance(v, RiskTerm) or not v.fixed for v in self.variables], dtype=bool)
        # The entries of the counterparts' rows, which come after the model's own.
        self.first_rows = conditioning.layout.starts[[part.runs.start for part in parts]]
        entries = conditioning.matrix.tocoo()
        shapes = conditioning.layout.cone_shapes[conditioning.layout.cone_of_row]
        ours = (entries.row >= self.first_rows[0]) & (shapes[entries.row] != MATRIX)  # only our solvers take an LMI
        self.rows, self.columns, self.values = entries.row[ours], entries.col[ours], np.abs(entries.data[ours])

    def give(self, costs: dict[int, float]) -> None:
        """One warning of each kind for a component, however many members it has."""
        members = [member for part in self.parts for member in part.members]
        offsets = np.cumsum([0] + [len(part.members) for part in self.parts])
        of_rows = np.concatenate([part.owners + offset for part, offset in zip(self.parts, offsets, strict=False)])
        for entries, message in self._findings(costs):
            owners, first = np.unique(of_rows[self.rows[entries] - self.first_rows[0]], return_index=True)
            warned = set()
            for owner, entry in zip(owners.tolist(), entries[first].tolist(), strict=True):
                member = members[owner]
                if id(member.parent_component()) not in warned:
                    warned.add(id(member.parent_component()))
                    logger.warning(f"'{member.name}' {message(entry)}, {_WAY_OUT}")

    def _findings(self, costs: dict[int, float]) -> Iterator[tuple[np.ndarray, Callable[[int], str]]]:
        """The entries that show each kind of trouble, and what to say of one."""
        found, own = self.conditioning.found, self.own
        sizes, continuous = found.variables[:own], self.is_free & ~self.conditioning.layout.program.integer[:own]
        levels = self.conditioning.levels[self.rows]
        shares = self.values * (found.variables / self.conditioning.units)[self.columns] / levels
        tiny = continuous & (np.where(self.is_risk, sizes, found.ceilings[:own]) < _PRIMAL_TOLERANCE)
        yield self._holding(tiny), self._tiny
        lost = (self.values < _SMALLEST_COEFFICIENT) & (shares > _NOTICED)
        huge = self.is_free & (sizes > _LARGEST_SIZE)
        huge[self.columns[lost & (self.columns < own)]] = True
        yield self._holding(huge), self._huge
        if worth := max((abs(cost) * sizes[j] for j, cost in costs.items()), default=0.0):
            cheap = continuous & ~huge & ~self.is_risk & found.forced[:own] & (worth < _DUAL_TOLERANCE * sizes)
            yield self._holding(cheap & ~tiny.any()), self._cheap
        yield self._big_ms(shares), self._big_m

    def _holding(self, variables: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.columns, np.flatnonzero(variables)))

    def _big_ms(self, shares: np.ndarray) -> np.ndarray:
        """Another solver takes a binary variable of 1e-6 for 0. Times a large enough big-M, that opens its row."""
        layout, forced = self.conditioning.layout, self.conditioning.found.forced
        switches = layout.program.integer[self.columns] & (self.columns >= self.own)
        if not switches.any():
            return np.flatnonzero(switches)
        owners = np.searchsorted(self.first_rows, self.rows, "right") - 1
        blind = np.array([not forced[part.columns].any() for part in self.parts])[owners]
        unscaled = self.values / self.conditioning.factors[self.rows]
        return np.flatnonzero(switches & ((shares > _LARGEST_BIG_M) | (blind & (unscaled > _LARGEST_BLIND_BIG_M))))

    def _about(self, entry: int) -> str:
        column = self.columns[entry]
        name = "a risk" if self.is_risk[column] else f"'{self.variables[column].name}'"
        return f"has {name} of about {self.conditioning.found.variables[column]:.0e}"

    def _tiny(self, entry: int) -> str:
        return (
            f"{self._about(entry)}, which other solvers cannot tell from 0 at their tolerance of "
            f"{_PRIMAL_TOLERANCE:g}. State it in a smaller unit"
        )

    def _huge(self, entry: int) -> str:
        return (
            f"{self._about(entry)}, so large beside the rest that other solvers may drop its coefficients. "
            "State it in a larger unit"
        )

    def _cheap(self, entry: int) -> str:
        return (
            f"{self._about(entry)}, one unit of which changes the objective by less than the {_DUAL_TOLERANCE:g} that "
            "other solvers notice. State it in a larger unit, or multiply the objective"
        )

    def _big_m(self, entry: int) -> str:
        found, model = self.conditioning.found, self.conditioning.layout.program.groups[0]
        columns = self.parts[np.searchsorted(self.first_rows, self.rows[entry], "right") - 1].columns
        columns = columns[columns < self.own]
        columns = columns[~self.is_risk[columns]]
        upper = np.maximum(np.abs(model.lower), np.abs(model.upper))[columns]
        looseness = np.where(np.isfinite(upper), upper, 0) / found.variables[columns]
        name = f"'{self.variables[columns[looseness.argmax()]].name}' and the other" if len(columns) else "the"
        return (
            f"has big-Ms so far above its data that other solvers may give wrong answers. Tighten the bounds of {name} "
            "variables"
        )
