"""Vectors, matrices and samples as checked floats, matched to one another by their labels."""

import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Self

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, missing
from pyomo_dro.inputs.frozen import Frozen, described
from pyomo_dro.inputs.labels import Labels, are_row_numbers, listing, logger, positions, unique_labels
from pyomo_dro.inputs.levels import fits_axes
from pyomo_dro.inputs.scalars import is_number

Labelled = tuple[np.ndarray, Labels | None]


class Shaped(tuple[np.ndarray, None]):
    """A vector or a square matrix without labels, which came with an axis for each index, of the sizes in `shape`."""

    shape: tuple[int, ...]

    @classmethod
    def of(cls, values: np.ndarray, shape: tuple[int, ...]) -> Self:
        part = cls((values, None))
        part.shape = shape
        return part


def shapes_in(parts: Mapping[str, Labelled]) -> dict[str, tuple[int, ...]]:
    return {name: part.shape for name, part in parts.items() if isinstance(part, Shaped)}


def vector(data: Any, name: str, missing: float | None = None) -> Labelled:
    """A float vector and its labels. A single number is a vector of one entry.

    `missing` is an infinity that is allowed, and for which None stands.
    """
    return _vector(*containers.entries(data, name), name, missing)


def entry_values(data: Any, name: str, missing: float | None = None) -> Labelled:
    """As `vector`, for a number for each random entry. That may also be an array with an axis for each index.

    The caller must hand it to a `Sample` or to `late_labels`, which hold those axes against the index.
    """
    cells, labels = containers.entries(data, name)
    if cells.ndim < 2 or not cells.size or containers.is_frame(data):
        return _vector(cells, labels, name, missing)
    return Shaped.of(_vector(cells.ravel(), tuple(np.ndindex(cells.shape)), name, missing)[0], cells.shape)


def _vector(cells: np.ndarray, labels: Labels | None, name: str, infinity: float | None) -> Labelled:
    cells = np.atleast_1d(cells)
    if cells.ndim != 1 or not cells.size:
        raise DataError(f"{name} must be a vector with at least one entry, but has shape {cells.shape}.")
    advice = "Give each entry a number" + ("." if infinity is None else f", or {infinity} for no bound.")
    if infinity is None:
        return floats(cells, name, [labels], lambda _: advice), labels
    absent = np.array([cell is None or (is_number(cell) and cell == infinity) for cell in cells])
    values = floats(np.where(absent, 0, cells.astype(object)), name, [labels], lambda _: advice)
    return np.where(absent, infinity, values), labels


def samples(data: Any, name: str = "samples") -> Labelled:
    """A float matrix with one row for each observation, and the labels of its columns."""
    table, _, columns = observations(data, name)
    return table, columns


def observations(data: Any, name: str = "samples") -> containers.Table:
    """Like `samples`, with the labels of the rows in between."""
    return checked(data, name, *read(data, name))


def read(data: Any, name: str) -> containers.Table:
    """The cells of samples as they are, and their labels."""
    if isinstance(data, str | PathLike):
        raise DataError(f"{name} must be a table, not the name '{data}'. Read the file first, as with pandas.read_csv.")
    if isinstance(data, Frozen):
        hint = " Pass its .samples." if hasattr(data, "samples") else ""
        raise DataError(f"{name} must be a table of observations, not {described(data)}.{hint}")
    cells, rows, columns = containers.table(data, name)
    return cells[:, None] if cells.ndim == 1 else cells, rows, columns


def checked(
    data: Any,
    name: str,
    cells: np.ndarray,
    rows: containers.Axis,
    columns: Labels | None,
    layout: missing.Layout | None = None,
) -> containers.Table:
    """The cells that were read from `data`, as floats."""
    if cells.ndim != 2 or not cells.size:
        raise DataError(f"{name} must be a non-empty table with one row for each observation, not shape {cells.shape}.")
    table = floats(cells, name, [rows, columns], lambda gaps: missing.for_samples(data, name, gaps, layout))
    return table, rows, columns


def square_matrix(data: Any, name: str) -> Labelled:
    """A square float matrix whose rows are in the order of its columns, and their labels."""
    return square_matrix_of(*containers.square(data, name), name)


def square_matrix_of(cells: np.ndarray, rows: containers.Axis, columns: Labels | None, name: str) -> Labelled:
    if cells.size == 1:
        cells = cells.reshape(1, 1)
    if cells.ndim > 2 and (shape := cells.shape[: cells.ndim // 2]) * 2 == cells.shape:
        return Shaped.of(square_matrix(cells.reshape(math.prod(shape), -1), name)[0], shape)
    labels = None if rows is None else unique_labels(rows, name)
    order = None
    if cells.ndim == 2 and labels is not None and columns is not None:
        order = positions(columns, labels, "its columns", f"the rows of {name}")
    if cells.ndim != 2 or cells.shape[0] != cells.shape[1]:
        hint = " For variances of uncorrelated entries use numpy.diag." if cells.ndim == 1 else ""
        raise DataError(f"{name} must be a square matrix, but has shape {cells.shape}.{hint}")
    matrix = floats(cells, name, [rows, columns], lambda _: missing.for_covariance(name))
    if columns is None and len(matrix) > 1:
        return matrix, labels
    return matrix if order is None else matrix[order], columns


def aligned(parts: Mapping[str, Labelled]) -> tuple[list[np.ndarray], Labels | None]:
    """Vectors and square matrices about one random vector, in the order of the first part that has labels."""
    first, (leader, _) = next(iter(parts.items()))
    reference, labels = next(((name, own) for name, (_, own) in parts.items() if own is not None), ("", None))
    arrays = []
    for name, (array, own) in parts.items():
        if own is not None and labels is not None:
            order = positions(labels, own, reference, name)
            array = array[np.ix_(*[order] * array.ndim)]
        if len(array) != len(leader):
            hint = " numpy.cov needs rowvar=False." if array.ndim == 2 and len(array) > len(leader) else ""
            raise DataError(
                f"{first} has {len(leader)} entries, but {name} has shape {array.shape}. They must agree.{hint}"
            )
        arrays.append(array)
    for name, shape in shapes_in(parts).items():
        if labels is not None and not fits_axes(shape, labels):
            raise unmatched_axes(name, reference)
    return arrays, labels


def unmatched_axes(plain: str, labelled: str) -> DataError:
    return DataError(
        f"{plain} has an axis for each index but no labels, and the labels of {labelled} run in another order than "
        f"its axes. Give {plain} labels too, or put {labelled} in the order of the index."
    )


def per_entry(part: Labelled, name: str, like: np.ndarray, labels: Labels | None) -> np.ndarray:
    """One number for all entries, or one for each, matched by label where both have labels."""
    values, own = part
    if len(values) == 1 and own is None:
        return np.full(len(like), values[0])
    return aligned({"the data": (like, labels), name: part})[0][1]


def row_order(data: Any, labels: Labels, name: str, rows: containers.Axis, rows_name: str) -> np.ndarray:
    """Where each row stands among the `labels` of `data`, which has one member for each."""
    if rows is not None:
        return positions(unique_labels(rows, rows_name), labels, rows_name, name)
    if are_row_numbers(labels) or labels == tuple(range(1, len(labels) + 1)):  # a RangeSet counts from 1
        return np.arange(len(labels))
    if set(labels) != set(range(len(labels))):
        logger.warning(
            f"The labels of {name}, {listing(labels)}, are matched by position, because {rows_name} have none."
        )
        return np.arange(len(labels))
    if containers.is_series(data) or containers.is_frame(data):
        # Such an index is as often left over from sorting a table as it is meant.
        raise DataError(
            f"The labels of {name} are row numbers out of order, {listing(labels)}, and {rows_name} have no labels. "
            "Call its sort_index() to match by number, or its to_numpy() to match by position."
        )
    return positions(range(len(labels)), labels, rows_name, name)


def floats(
    cells: np.ndarray, name: str, axes: Sequence[Sequence[Any] | None], advice: Callable[[np.ndarray], str]
) -> np.ndarray:
    """`advice` says what to do about the cells that are missing."""
    if cells.dtype.kind in "biuf":
        good = np.isfinite(cells)
    elif cells.dtype.kind == "O":
        cells = np.frompyfunc(_current, 1, 1)(cells)
        good = np.frompyfunc(lambda cell: is_number(cell) and math.isfinite(cell), 1, 1)(cells).astype(bool)
    else:
        good = np.zeros(cells.shape, dtype=bool)
    if good.all():
        return np.array(cells, dtype=float, order="C")
    place = tuple(int(i) for i in np.argwhere(~good)[0])
    words = ["entry"] if cells.ndim == 1 else ["row", "column"]
    where = ", ".join(
        f"{word} {i}" if labels is None else f"{word} '{labels[i]}'"
        for word, i, labels in zip(words, place, axes, strict=True)
    )
    cell = cells[place]
    if isinstance(cell, str):
        found, way_out = f"the text {cell!r}", "Convert text to numbers first, or leave it out."
    elif missing.is_absent(cell):
        found, way_out = str(cell).replace("nan", "NaN"), advice(missing.absent(cells))
    else:
        found, way_out = str(cell), "Replace what is not a finite number, or leave it out."
    if (
        cells.ndim == 2
        and axes[1] is not None
        and not (is_number(cell) or missing.is_absent(cell))
        and not good[:, place[1]].any()
    ):
        way_out += " If that column holds keys, a long table has one column of numbers, 'value': stack more by melt."
    raise DataError(f"{name} holds {found} at {where} ({int((~good).sum())} bad in all). {way_out}")


def _current(cell: Any) -> Any:
    """The value of a Param's entry, or of an expression in such."""
    is_data = getattr(cell, "is_parameter_type", bool)() or (
        getattr(cell, "is_expression_type", bool)() and cell.is_numeric_type() and cell.is_fixed()
    )
    return cell(exception=False) if is_data else cell
