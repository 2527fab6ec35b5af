"""What the argument `executor` may be."""

from concurrent.futures import Executor

from pyomo_dro.errors import DataError


def require_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise DataError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")
