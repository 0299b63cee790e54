"""Run tasks here, on the local cores or on a Dask cluster, each with one BLAS thread.

Joblib's Dask backend would not do: it sends the responses with every task, of which the scheduler
keeps a log; it lets results pile up; and for a cluster of one core it runs the tasks here.
"""

import io
import pickle
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

from joblib.externals import loky
from threadpoolctl import ThreadpoolController

from qlib.core.errors import InputError
from qlib.read.assemble.responses import Response


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def _call(function: Callable[..., Any], index: int, arguments: tuple[Any, ...]) -> tuple[int, Any]:
    # One thread everywhere also keeps the order of sums, and so the tables, the same.
    with _pools().limit(limits=1):
        return index, function(*arguments)


def _packed(
    function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]]
) -> tuple[list[bytes], dict[str, Response]]:
    """Tasks without their responses, and those once: a scheduler keeps a log of whole tasks."""
    import cloudpickle  # comes with Dask, and can send a recipe that a notebook defines

    packed = []
    responses: dict[str, Response] = {}

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            return (
                responses.setdefault(item.digest, item).digest if type(item) is Response else None
            )

    for task in tasks.items():
        Packer(buffer := io.BytesIO()).dump((function, *task))
        packed.append(zlib.compress(buffer.getvalue(), 1))
    return packed, responses


def _call_packed(task: bytes, responses: dict[str, Response]) -> tuple[int, Any]:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, digest: str) -> Response:
            return responses[digest]

    return _call(*Unpacker(io.BytesIO(zlib.decompress(task))).load())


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
        packed, responses = _packed(function, tasks)
        # A task of its own, so that the scheduler can hand it out again if a worker dies.
        common: Any = client.submit(partial(dict, responses), pure=False)
        waiting = iter(packed)
        running = as_completed(loop=client.loop)

        def top_up() -> None:  # with few tasks at a time, results cannot pile up on the workers
            room = 4 * max(sum(client.nthreads().values()), 1) - running.count()
            for task in islice(waiting, max(room, 0)):
                running.add(client.submit(_call_packed, task, common, pure=False))

        top_up()
        for future in running:
            result = future.result()
            future.release()
            top_up()
            yield result


def _on_local_cores(
    function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]], jobs: int
) -> Iterator[tuple[int, Any]]:
    """The pool ends with its work: one that outlived it would leave its locks in /dev/shm."""
    pool = loky.ProcessPoolExecutor(min(jobs, len(tasks)))
    try:
        for future in loky.as_completed(pool.submit(_call, function, *t) for t in tasks.items()):
            yield future.result()
    finally:
        pool.shutdown(kill_workers=True)


def run_tasks(
    function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]], jobs: int, scheduler: str
) -> Iterator[tuple[int, Any]]:
    """Yield each task's index and result as it finishes."""
    if jobs == 0 or jobs < -1:
        raise InputError(f"jobs must be a positive number, or -1 for all cores, not {jobs}.")
    if scheduler and tasks:
        return _on_cluster(function, tasks, scheduler)
    if jobs == -1:
        jobs = loky.cpu_count()
    if jobs == 1 or len(tasks) < 2:
        return (_call(function, *task) for task in tasks.items())
    return _on_local_cores(function, tasks, jobs)
