"""Telling pandas, polars and xarray objects, and indexed Params, without importing those.

Kinds are told by the attributes of their classes, because an instance also has one for each of its labels.
"""

from typing import Any


def has(data: object, *attributes: str) -> bool:
    return all(hasattr(type(data), attribute) for attribute in attributes)


def is_frame(data: object) -> bool:
    return has(data, "columns", "to_numpy")


def is_series(data: object) -> bool:
    return has(data, "index", "to_numpy") and not has(data, "columns")


def is_xarray(data: object) -> bool:
    return has(data, "dims", "coords", "to_numpy")


def is_param(data: Any) -> bool:
    return has(data, "extract_values") and data.is_indexed()
