"""What to tell a user whose data has gaps: a line of code, for the container at hand, that leaves none."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.inputs.kinds import has, is_frame, is_series, is_xarray
from pyomo_dro.inputs.levels import names_observations


class Layout(NamedTuple):
    """Of a long table: the level of the observations, the names of all levels, and a frame's column of numbers."""

    level: int
    names: tuple[Hashable, ...]
    column: Hashable


def is_absent(cell: Any) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(np.isnan(cell))
    return cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType")


def absent(cells: np.ndarray) -> np.ndarray:
    if cells.dtype == object:
        return np.frompyfunc(is_absent, 1, 1)(cells).astype(bool)
    return np.isnan(cells) if cells.dtype.kind == "f" else np.zeros(cells.shape, dtype=bool)


def sketch(data: Any) -> Any:
    """Enough of the data to word the advice for a long table later, without keeping it."""
    if is_frame(data) or is_series(data):
        return data.head(0).copy() if has(data, "iloc") else data.clear()
    return {} if isinstance(data, Mapping) else None


def for_samples(data: Any, name: str, gaps: np.ndarray, layout: Layout | None = None) -> str:
    """`gaps` has a row for each observation and a column for each entry."""
    if gaps.all(axis=0).any():
        return "An entry has no number in any observation. Leave it out, of the data and of the index."
    drop, fill = _remedies(data, name, gaps.shape[1], layout)
    complete = int((~gaps.any(axis=1)).sum())
    filling = f"each gap with its entry's mean, which understates the spread{_code(fill)}."
    along = data.dims[0] if is_xarray(data) else None if layout is None else layout.names[layout.level]
    if along is not None and not names_observations(along):
        filling += f" This takes {along!r} to number the observations. If another key does, name it 'observation'."
    if not complete:
        return f"No observation is complete, so dropping would leave none. Fill {filling}"
    return f"Drop the incomplete observations, which leaves {complete} of {len(gaps)}{_code(drop)}. Or fill {filling}"


def for_covariance(name: str) -> str:
    return (
        "A pairwise estimate has none for entries that were never observed together. To take those as uncorrelated, "
        f"pass `dro.repair_covariance({name})`. A missing variance needs more data."
    )


def _code(text: str) -> str:
    return f": `{text}`" if text else ""


def _remedies(data: Any, x: str, width: int, layout: Layout | None) -> tuple[str, str]:
    """The code that drops and the code that fills, where `x` is the data. Either may be empty."""
    if is_xarray(data):
        along = repr(data.dims[0] if layout is None else layout.names[layout.level])
        return f"{x}.dropna({along})", f"{x}.fillna({x}.mean({along}))"
    if layout is not None and (is_series(data) or (is_frame(data) and layout.column is not None)):
        return _for_long_table(data, x, width, layout)
    if has(data, "dropna", "iloc"):
        return f"{x}.dropna()", f"{x}.astype('Float64').fillna({x}.mean())"
    if has(data, "drop_nulls", "fill_nan"):
        nulls = f"{x}.cast(polars.Float64).fill_nan(None)"
        return f"{nulls}.drop_nulls()", f"{nulls}.fill_null(strategy='mean')"
    if isinstance(data, Mapping) and layout is not None:
        return _remedies_of_series(f"pandas.Series({x})", width, layout)
    if isinstance(data, Mapping) or (isinstance(data, list | tuple) and isinstance(data[0], Mapping)):
        frame = f"pandas.DataFrame({x})"
        return f"{frame}.dropna()", f"{frame}.astype('Float64').fillna({frame}.mean())"
    return _for_array(data, x) if isinstance(data, np.ndarray | list | tuple) else ("", "")


def _for_array(data: Any, x: str) -> tuple[str, str]:
    cells = np.asarray(data)
    if np.ma.isMaskedArray(data):
        floats = f"{x}.astype(float).filled(numpy.nan)"
    elif cells.dtype == object and any(type(cell).__name__ == "NAType" for cell in cells.flat):
        floats = f"numpy.where(pandas.isna(numpy.array({x})), numpy.nan, {x}).astype(float)"
    else:
        floats = x if isinstance(data, np.ndarray) and data.dtype.kind == "f" else f"numpy.array({x}, float)"
    axes = "" if cells.ndim == 1 else f".any(axis={1 if cells.ndim == 2 else tuple(range(1, cells.ndim))})"
    gaps = f"numpy.isnan({floats})"
    return f"{floats}[~{gaps}{axes}]", f"numpy.where({gaps}, numpy.nanmean({floats}, axis=0), {floats})"


def _for_long_table(data: Any, x: str, width: int, layout: Layout) -> tuple[str, str]:
    """Dropping just the rows without a number would leave their observations incomplete."""
    if is_series(data):
        return _remedies_of_series(x, width, layout)
    keys, value, along = list(layout.names), repr(layout.column), repr(layout.names[layout.level])
    if has(data, "iloc"):
        fill = _remedies_of_series(f"{x}.set_index({keys})[{value}]", width, layout)[1]
        return f"{x}.groupby({along}).filter(lambda rows: rows[{value}].count() == {width})", fill
    numbers, entries = f"polars.col({value}).cast(polars.Float64).fill_nan(None)", keys.copy()
    del entries[layout.level]
    grid = f"{x}.select({along}).unique().join({x}.select({entries}).unique(), how='cross')"
    fill = f"{grid}.join({x}, on={keys}, how='left').with_columns({numbers}.fill_null(strategy='mean').over({entries}))"
    return f"{x}.filter({numbers}.count().over({along}) == {width})", fill


def _remedies_of_series(x: str, width: int, layout: Layout) -> tuple[str, str]:
    entries = [level for level in range(len(layout.names)) if level != layout.level]
    return (
        f"{x}.groupby(level={layout.level}).filter(lambda rows: rows.count() == {width})",
        f"{x}.astype('Float64').unstack({entries}).dropna(axis=1, how='all').pipe(lambda t: t.fillna(t.mean()))",
    )
