"""Run tasks here, on the local cores or on a Dask cluster, each with one BLAS thread."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

from threadpoolctl import ThreadpoolController

from qlib.base.errors import InputError


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def _call(function: Callable[..., Any], index: int, arguments: tuple[Any, ...]) -> tuple[int, Any]:
    # One thread everywhere also keeps the order of sums, and so the tables, the same.
    with _pools().limit(limits=1):
        return index, function(*arguments)


def _on_cluster(
    function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]], scheduler: str
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "distributed".') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        # Only a few tasks wait at a time, or the scheduler would hold every record's metadata.
        waiting, running = iter(tasks.items()), as_completed(loop=client.loop)

        def top_up() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - running.count()
            for task in islice(waiting, max(room, 0)):
                # partial keeps Dask from searching the arguments for keys of its own.
                running.add(client.submit(partial(_call, function, *task), pure=False))

        top_up()
        for future in running:
            result = future.result()
            future.release()
            top_up()
            yield result


def run_tasks(
    function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]], jobs: int, scheduler: str
) -> Iterator[tuple[int, Any]]:
    """Yield each task's index and result as it finishes."""
    if jobs == 0 or jobs < -1:
        raise InputError(f"jobs must be a positive number, or -1 for all cores, not {jobs}.")
    if scheduler and tasks:
        return _on_cluster(function, tasks, scheduler)
    if jobs == 1 or len(tasks) < 2:
        return (_call(function, *task) for task in tasks.items())
    from joblib import Parallel, delayed  # a run that finds everything cached does without it

    calls = (delayed(_call)(function, *task) for task in tasks.items())
    return Parallel(n_jobs=jobs, return_as="generator_unordered")(calls)
