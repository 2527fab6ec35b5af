"""Blocks of rows that other rows imply. They help a solver that cuts cones with planes, and ours pass them over."""

from typing import Any

from pyomo.core.base.block import ScalarBlock


class ImpliedBlock(ScalarBlock):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **{"concrete": True, **keywords})
