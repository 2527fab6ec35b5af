"""A sum of many maxima as a sum of a few blocks, each of which is multiplied out."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.conic import Affine, Program, interleave, stack
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.rows import RandomRows

Group = tuple[RandomCost, ...]
_WHOLE = 64  # pieces, up to which maxima that hang together form one block
_PART = 8  # pieces of each block, where they do not
_FEW_SUMS = 32  # Beyond this many, as under a fine polyline, such a block is a single maximum.
_NARROW = 6  # entries
_MOST_SLOPES = 256  # of a sum along one linear form, if each needs a variable for its level
_DIGITS = 12  # to which two multiples of that form agree if they are the same


class Blocks(NamedTuple):
    """The cost is the largest of the `sums`. Where `are_apart`, no two blocks of a sum hold entries with one label."""

    sums: list[RandomCost]
    are_apart: bool

    @property
    def are_pieces(self) -> bool:
        return not any(own.maxima for own in self.sums)


def in_blocks(cost: RandomCost, labels: np.ndarray, program: Program) -> Blocks:
    """Entries that hang together have the same label. The rows may hold new variables of the program."""
    sums, are_apart, alternatives = [], True, _alternatives(cost)
    part = _PART if len(alternatives) <= _FEW_SUMS else 1
    for own in alternatives:
        groups = [group for same in _by_entries(own.maxima) for group in _along_one_form(same, program)]
        clusters = [_multiplied(cluster, part) for cluster in _clusters(groups, labels)]
        are_apart &= all(len(blocks) == 1 and not any(choice.maxima for choice in blocks[0]) for blocks in clusters)
        sums += _alternatives(RandomCost(own.base, tuple(chain.from_iterable(clusters))))
    return Blocks(sums, are_apart)


def by_block(sums: list[RandomCost], program: Program) -> list[RandomCost]:
    """Costs that add up to at least the largest of the sums: the largest of their k-th blocks, and of their rows.

    New variables share out each sum's level. A narrow block also takes the row's slopes on its entries.
    """
    count, size = max(len(own.maxima) for own in sums), sums[0].base.dimension
    unit, table = stack(leaf.intercepts for own in sums for leaf in own.leaves()).magnitude(), []
    for j, own in enumerate(sums):
        shares = program.variables(count, "share") * unit if j else Affine.of(np.zeros(count))
        left, terms = np.ones(size), []
        for k in range(count):
            held = entries_of(own.maxima[k]) if k < len(own.maxima) else np.zeros(0, dtype=int)
            taken = left * np.isin(np.arange(size), held) * (len(held) <= _NARROW)
            terms.append(RandomCost(RandomRows(_kept(own.base.slopes, taken), shares[k]), own.maxima[k : k + 1]))
            left = left - taken
        table.append([*terms, RandomCost(RandomRows(_kept(own.base.slopes, left), own.base.intercepts - shares.sum()))])
    return [RandomCost.largest(column) for column in zip(*table, strict=True)]


def _kept(slopes: Affine, marks: np.ndarray) -> Affine:
    return slopes[places := np.flatnonzero(marks)].scatter(places, len(slopes))


def linked(owners: np.ndarray, members: np.ndarray, size: int) -> np.ndarray:
    """A label for each of `size` things. Those that are members of one owner have the same."""
    total = size + int(owners.max(initial=-1)) + 1
    links = sparse.csr_array((np.ones(len(owners)), (size + owners, members)), shape=(total, total))
    return connected_components(links, directed=False)[1][:size]


def entries_of(group: Group) -> np.ndarray:
    return np.unique(np.concatenate([leaf.used_entries() for choice in group for leaf in choice.leaves()]))


def alone(*groups: Group) -> RandomCost:
    """The sum of these maxima."""
    return RandomCost(RandomRows.certain(0.0, groups[0][0].base.dimension), groups)


def _alternatives(cost: RandomCost) -> list[RandomCost]:
    """Rows, and sums of several maxima, of which the cost is the largest."""
    if len(cost.maxima) != 1:
        return [cost]
    choices = (RandomCost(cost.base.plus(choice.base), choice.maxima) for choice in cost.maxima[0])
    return [own for choice in choices for own in _alternatives(choice)]


def _by_entries(groups: tuple[Group, ...]) -> list[list[Group]]:
    found: dict[bytes, list[Group]] = {}
    for group in groups:
        found.setdefault(entries_of(group).tobytes(), []).append(group)
    return list(found.values())


def _clusters(groups: list[Group], labels: np.ndarray) -> list[list[Group]]:
    held = [labels[entries_of(group)] for group in groups]
    owners = np.concatenate([np.zeros(0, dtype=int), *held])
    own = linked(owners, np.arange(len(groups)).repeat(list(map(len, held))), len(groups))
    return [[groups[k] for k in np.flatnonzero(own == label)] for label in np.unique(own)]


def _multiplied(groups: list[Group], part: int) -> list[Group]:
    """Neighbours are multiplied out while that is cheap, since a rule for several maxima together loses less."""
    most, runs = _WHOLE if alone(*groups).piece_count <= _WHOLE else part, [groups[:1]]
    for group in groups[1:]:
        if alone(*runs[-1], group).piece_count <= most:
            runs[-1].append(group)
        else:
            runs.append([group])
    return [_flat(run) for run in runs]


def _flat(run: list[Group]) -> Group:
    if len(run) == 1 and (not any(choice.maxima for choice in run[0]) or alone(*run).piece_count > _WHOLE):
        return run[0]
    return _choices(alone(*run).pieces())


def _choices(pieces: RandomRows) -> Group:
    return tuple(map(RandomCost, pieces.each()))


class _TooMany(Exception):
    pass


def _along_one_form(groups: list[Group], program: Program) -> list[Group]:
    """Maxima of multiples of one form add up to one maximum, with a piece for each slope that their sum can have."""
    total = alone(*groups)
    if total.piece_count <= _PART:
        return groups
    leaves = RandomRows.stack(total.leaves())
    if (common := leaves.common_direction()) is None:
        return groups
    direction, multiples = common
    # Where the variables move all the corners alike, the order of those is known, and most pieces are never largest.
    moves = leaves.intercepts - leaves.intercepts.constant
    moving = RandomRows(interleave([leaves.slopes, moves], len(leaves)), leaves.intercepts).common_direction()
    levels, move = leaves.intercepts, Affine.of(0.0)
    if moving is not None:
        direction, move, multiples, levels = moving[0][:-1], moving[0][-1], moving[1], Affine.of(levels.constant)
    lines = ((multiples[k : k + 1], levels[k]) for k in range(len(leaves)))
    try:
        with program.undone_on_error():
            multiples, levels = _lines(total, lines, program)
    except _TooMany:
        return groups
    slopes = direction.tile(len(multiples)) * multiples.repeat(len(direction))
    return [_choices(RandomRows(slopes, levels + move * multiples))]


def _lines(
    cost: RandomCost, leaves: Iterator[tuple[np.ndarray, Affine]], program: Program
) -> tuple[np.ndarray, Affine]:
    """The slopes and levels of lines of which the cost is the largest. `leaves` yields those of its rows in turn."""
    slopes, levels = next(leaves)
    for group in cost.maxima:
        choices = [_lines(choice, leaves, program) for choice in group]
        rises, heights = np.concatenate([own for own, _ in choices]), stack(own for _, own in choices)
        sums = levels.repeat(len(rises)) + heights.tile(len(slopes))
        slopes, levels = _highest(np.add.outer(slopes, rises).ravel(), sums, program)
    return slopes, levels


def _highest(slopes: np.ndarray, levels: Affine, program: Program) -> tuple[np.ndarray, Affine]:
    """One line for each slope, and where the levels are numbers, only those that are largest somewhere."""
    _, firsts, places = np.unique(slopes.round(_DIGITS), return_index=True, return_inverse=True)
    if levels.is_constant:
        heights = np.full(len(firsts), -np.inf)
        np.maximum.at(heights, places, levels.constant)
        hull = Polyline(slopes[firsts], heights).concave_hull()
        return hull.x, Affine.of(hull.y)
    if len(firsts) > _MOST_SLOPES:
        raise _TooMany
    if len(firsts) == len(slopes):
        return slopes, levels
    unit = levels.magnitude()
    highest = program.variables(len(firsts), "level")
    program.nonnegative(highest[places] - levels / unit, "levels")
    return slopes[firsts], highest * unit
