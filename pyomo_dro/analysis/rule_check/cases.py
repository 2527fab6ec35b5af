"""The problems on which a rule is checked: drawn from the catalogue, or read from the user's model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.analysis.members import uncertain_components
from pyomo_dro.analysis.rule_check.catalogue import (
    DATA_KINDS,
    EQUALITIES,
    MEASURES,
    SETS,
    SHAPES,
    Data,
    Member,
    drawn_member,
)
from pyomo_dro.components import AdaptiveVar
from pyomo_dro.counterparts import Rule
from pyomo_dro.errors import DataError
from pyomo_dro.measures import Measure, Robust
from pyomo_dro.measures.utilities import Linear

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Case:
    """`traits` are what it has that others may lack. `build` gives its model and member, or None if there is none."""

    name: str
    traits: frozenset[str]
    build: Callable[[], tuple[BlockData, Member] | None]


def cases_in(model: BlockData) -> Iterator[Case]:
    for members in uncertain_components(model):
        for member in members if members[0].ctype is not AdaptiveVar else ():
            traits = frozenset([member.parent_component().name])
            yield Case(member.name, traits, partial(lambda own: (own.model(), own), member))


def drawn_cases(
    rule: Rule, own_sets: Sequence[AmbiguitySet], own_measures: Sequence[Measure], seed: int
) -> Iterator[Case]:
    """Every combination for the rule's kinds of set and measure, in a seeded order."""
    usual = Data(DATA_KINDS["ordinary data"], "", seed)
    built_in = {name: make for name, make in SETS.items() if not own_sets and isinstance(make(usual), rule.sets)}
    sets = {**built_in, **_constants(own_sets)}
    measures = _constants(own_measures) or {
        name: make for name, make in MEASURES.items() if isinstance(make(usual), rule.measures)
    }
    # A user's set comes with its data, and a user's utility with its unit.
    kinds = [name for name, kind in DATA_KINDS.items() if not own_sets or kind.unit != 1 or name == "ordinary data"]
    if not all(isinstance(getattr(measure, "utility", Linear()), Linear) for measure in own_measures):
        kinds = [name for name in kinds if DATA_KINDS[name].unit == 1]

    def build(name: str, measure: str, ambiguity: str, shape: str, kind: str) -> tuple[BlockData, Member] | None:
        data = Data(DATA_KINDS[kind], name, seed)
        try:
            made = sets[ambiguity](data)
        except DataError:  # not every set exists for degenerate data
            return None
        return drawn_member(made, measures[measure](data), shape, data, data.unit if own_sets else 1.0)

    robust = [name for name, make in measures.items() if isinstance(make(usual), Robust)]
    combinations = [*product(measures, sets, SHAPES, kinds), *product(robust, sets, EQUALITIES, kinds)]
    for place in np.random.default_rng(seed).permutation(len(combinations)):
        measure, ambiguity, shape, kind = combination = combinations[place]
        name = f"{measure} on {ambiguity}, with {shape} and {kind}"
        # On equally likely scenarios a wrong alpha shows only where alpha N is near a whole number.
        pair = [f"{ambiguity} and {kind}"] if ambiguity == "scenarios" and DATA_KINDS[kind].alpha else []
        yield Case(name, frozenset([*combination, *pair]), partial(build, name, *combination))


def _constants(values: Sequence[Value]) -> Mapping[str, Callable[[Data], Value]]:
    numbers = [f" {place + 1}" if len(values) > 1 else "" for place in range(len(values))]
    return {
        f"your {type(value).__name__}{number}": partial(lambda own, data: own, value)
        for value, number in zip(values, numbers, strict=True)
    }
