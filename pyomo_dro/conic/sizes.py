"""The sizes that a program's variables, and the arguments of its rows and cones, are likely to have.

Like `scaling`, this fits logarithms so that the terms of a row are comparable. But a solver that we only write for
gets no second try, so the fit also asks what each number proves: a budget that must be spent sets a size, while a
bound, a capacity or a big-M may be far too large.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dro.conic.layout import EQUALITY, EXPONENTIAL, INEQUALITY, NORM, POWER, ROTATED, Layout
from pyomo_dro.conic.log_fit import LogFit

# The weights of the evidence, beside 1 for a term in a short row.
_SMALL_TERM = 0.25  # a term may well be negligible in its row, but hardly exceeds all the others
_EDGE = 16.0  # a cone is at its edge, whatever the longest of rows says
_BALANCE = 0.05  # the factors of a cone are alike, unless something says otherwise
_LIMIT = 3e-3  # a row of the model that holds at 0 may be slack
_BOUND = 3e-4
_NOISE = 1e-4  # for what looks like rounding, though in mixed units it may not be
_DEFAULT = 1e-6  # for the size 1
_DOUBT = 1e-2  # against larger sizes, where part of the model is unseen
_PROVEN = 1e3
_SHORT_ROW = 8  # a longer sum says less about each of its terms, and more hints than this count no more
_LEEWAY = 2.0  # in powers of two: how far a size may pass what is proven
_ROUNDING = 1e-15  # of a row's largest number: what should have been 0, like the mean of centred data
_PASSES = 2


@dataclass(frozen=True, eq=False)
class Sizes:
    """No variable can exceed its `ceilings`. Those that are `forced` stand in a row of the model that 0 breaks."""

    variables: np.ndarray
    arguments: np.ndarray
    ceilings: np.ndarray
    forced: np.ndarray


def typical_sizes(layout: Layout, is_whole: bool = True) -> Sizes:
    """The first group of variables are the model's own, and so are the linear rows that hold no others.

    If nothing else sets a size, a linear objective drives the variables to their limits. Unless the program
    `is_whole`, something unseen may stop them sooner, and it is safer to take them for smaller than they are.
    """
    program = layout.program
    width, own = program.width, len(program.groups[0].lower) if program.groups else 0
    terms = _terms(layout)
    rows, columns, logs = terms.row, terms.col, np.log2(terms.data)
    lengths, variable = np.bincount(rows, minlength=layout.argument_count), columns < width
    ordinary, forcing, ceilings = _own_rows(layout, own)
    lower, upper, integer = program.lower, program.upper, program.integer

    fit, few = LogFit(width + layout.argument_count), _few(own)
    over, under = _weights(terms, ordinary & ~forcing, forcing, np.isinf(ceilings[:own]), integer)
    in_rows = fit.add([(np.where(variable, columns, 0), 1.0 * variable), (width + rows, -1)], -logs, over, under)
    _add_cones(fit, layout)
    floors = np.maximum(np.maximum(lower, -upper), integer)
    ceilings = np.maximum(np.where(ceilings > 0, ceilings, np.inf), floors)
    capped, raised = np.flatnonzero(np.isfinite(ceilings)), np.flatnonzero(floors > 0)
    known = np.where(ceilings[capped] <= 2 * floors[capped], _PROVEN, _BOUND * few)
    at_most = fit.add([(capped, 1)], np.log2(ceilings[capped]), known)
    at_least = fit.add([(raised, 1)], np.log2(floors[raised]), _DEFAULT * few)
    fit.add([(np.arange(own), 1)], 0, (_DEFAULT if is_whole else _DOUBT) * few, _DEFAULT * few)
    fit.close()

    found = fit.refined(fit.least_squares(np.zeros(fit.count), fit.over))
    for _ in range(_PASSES):
        misfit, largest = fit.misfit(found), np.full(layout.argument_count, -np.inf)
        np.maximum.at(largest, rows[variable], logs[variable] + found[columns[variable]])
        largest[rows[~variable]] -= logs[~variable]
        unmet = forcing & (largest + np.log2(np.maximum(lengths, 1)) < -_LEEWAY)
        broken = np.concatenate(
            [at_most[misfit[at_most] > _LEEWAY], at_least[misfit[at_least] < -_LEEWAY], in_rows[unmet[rows]]]
        )
        if not len(broken):
            break
        fit.over[broken] = fit.under[broken] = _PROVEN
        firm = in_rows[unmet[rows] & ~variable]
        fit.over[firm] = fit.under[firm] = _PROVEN * lengths[rows[firm]]
        found = fit.refined(fit.least_squares(found, fit.over))
    sizes = 2.0 ** np.clip(found, -200, 200)
    forced = np.bincount(columns[variable & forcing[rows]], minlength=width) > 0
    return Sizes(np.clip(sizes[:width], floors, ceilings), sizes[width:], ceilings, forced)


def _few(count: np.ndarray | int) -> np.ndarray:
    """The share of its weight that each of so many hints keeps."""
    return np.minimum(_SHORT_ROW / np.maximum(count, 1), 1)


def _weights(
    terms: sparse.coo_array, limits: np.ndarray, forcing: np.ndarray, endless: np.ndarray, integer: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How hard each term pulls if it is above its row's size, and if below. `endless` is for the own variables."""
    rows, columns, (height, width) = terms.row, terms.col, terms.shape
    lengths, constant = np.bincount(rows, minlength=height), columns == width - 1
    # A constant, or a variable without bounds such as a risk, often stands against the whole sum.
    over = np.where(constant | np.isin(columns, np.flatnonzero(endless)), 1.0, _few(lengths)[rows])
    over[constant & forcing[rows]] = np.maximum(lengths - 1, 1)[rows[constant & forcing[rows]]]
    switch = np.append(integer, False)[columns] & (columns >= len(endless))  # its coefficient is a big-M
    big_ms = np.bincount(rows[switch], terms.data[switch], height)
    over[switch | (constant & np.isclose(terms.data, big_ms[rows], atol=0))] *= _LIMIT  # as in M (1 - y)
    largest = np.zeros(height)
    np.maximum.at(largest, rows, terms.data)
    over[terms.data < _ROUNDING * largest[rows]] *= _NOISE
    # A limit may be slack, so it hardly lifts its variables. But it does hold them down to its constant.
    under, weak = _SMALL_TERM * over, _LIMIT * _few(int(np.count_nonzero(limits & (lengths > 1))))
    capped = np.bincount(rows[constant], minlength=height)[rows] > 0
    over[limits[rows] & (constant | ~capped)] *= weak
    under[limits[rows] & ~constant] *= weak
    return over, under


def _terms(layout: Layout) -> sparse.coo_array:
    """The length of each variable's coefficients in each argument, with the constants as a last column."""
    table = sparse.hstack([layout.matrix, sparse.csr_array(layout.constant[:, None])], "csr")
    rows = layout.argument_of_row.repeat(np.diff(table.indptr))
    squares = sparse.csr_array((table.data**2, (rows, table.indices)), shape=(layout.argument_count, table.shape[1]))
    squares.eliminate_zeros()
    return squares.sqrt().tocoo()


def _own_rows(layout: Layout, own: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which arguments are the model's own rows, which of those 0 does not meet, and how large each variable can be."""
    matrix, program, shapes = layout.matrix, layout.program, layout.cone_shapes[layout.cone_of_row]
    owners = np.arange(len(shapes)).repeat(np.diff(matrix.indptr))
    mine = (shapes <= INEQUALITY) & (np.bincount(owners[matrix.indices >= own], minlength=len(shapes)) == 0)
    equal = mine & (shapes == EQUALITY)
    ordinary, forcing = np.zeros((2, layout.argument_count), dtype=bool)
    ordinary[layout.argument_of_row[mine & ~equal]] = True
    forcing[layout.argument_of_row[mine & ((layout.constant < 0) | (equal & (layout.constant > 0)))]] = True

    sides = sparse.vstack([matrix[mine], -matrix[equal]], "coo")
    constant = np.append(layout.constant[mine], -layout.constant[equal])
    lower, upper, rising = program.lower, program.upper, sides.data > 0
    for _ in range(_PASSES):
        most = sides.data * np.where(rising, upper[sides.col], lower[sides.col])
        endless = ~np.isfinite(most)
        most[endless] = 0
        others = (constant + np.bincount(sides.row, most, len(constant)))[sides.row] - most
        terms = np.abs(constant) + np.bincount(sides.row, np.abs(most), len(constant))
        others[np.abs(others) <= _ROUNDING * terms[sides.row]] = 0  # or a variable that is held at 0 would get a size
        usable = np.bincount(sides.row, endless, len(constant))[sides.row] == endless
        ends = -others / sides.data
        np.maximum.at(lower, sides.col[usable & rising], ends[usable & rising])
        np.minimum.at(upper, sides.col[usable & ~rising], ends[usable & ~rising])
    return ordinary, forcing, np.maximum(np.abs(lower), np.abs(upper))


def _add_cones(fit: LogFit, layout: Layout) -> None:
    """At the edge of a cone, its last argument is the geometric mean of the others."""
    first, shapes = layout.program.width + layout.first_arguments, layout.cone_shapes
    tied = first[(shapes == NORM) | (shapes == EXPONENTIAL)]
    fit.add([(tied, 1), (tied + 1, -1)], 0, _EDGE)
    means = (shapes == ROTATED) | (shapes == POWER)
    at, exponents = first[means], layout.exponents[means]
    fit.add([(at, exponents), (at + 1, 1 - exponents), (at + 2, -1)], 0, _EDGE)
    factors = np.append(at, first[shapes == EXPONENTIAL] + 1)
    plain = layout.plain[np.append(layout.run_of_cone[means], layout.run_of_cone[shapes == EXPONENTIAL])]
    fit.add([(factors, 1), (factors + 1, -1)], 0, np.where(plain, _DEFAULT, _BALANCE))
