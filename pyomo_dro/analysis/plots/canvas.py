"""What all pictures share. Lines differ in dashes and markers, and areas in hatching, so that none needs colour."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyomo_dro.errors import DROError
from pyomo_dro.inputs.extras import install_command

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DASHES = ("-", "--", "-.", ":")


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise DROError(f"Plots need Matplotlib: {install_command('plot')}.") from None
    return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]


def labelled(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.legend()
    return ax


def plain(name: str) -> str:
    """A user's name, which Matplotlib must neither read as mathematics nor hide from the legend."""
    return " " * name.startswith("_") + name.replace("$", r"\$")
