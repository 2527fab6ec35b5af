"""Keeping the library's warnings about a model out of an analysis of it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_dro.translation.origins import logger


@contextmanager
def quietly() -> Iterator[None]:
    """Reading a model warns of what it finds, which is for the solve to say."""

    def nothing(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(nothing)
    try:
        yield
    finally:
        logger.removeFilter(nothing)
