"""Independent tasks on local cores or on a Dask cluster. Results do not depend on where they ran."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from lapsekit.basics import interrupts
from lapsekit.basics.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

#: Work that one core would finish sooner than this is not worth starting processes for.
WORTH_SECONDS = 12.0
#: On a cluster: enough that no worker idles while a result is fetched.
_TASKS_A_THREAD = 3
#: A number of local processes, a Dask client, or None for every core once that is worth it.
_WHERE: ContextVar[Any] = ContextVar("where", default=None)
_PREPARATIONS: dict[str, Callable[[], None]] = {}


@contextmanager
def computing(*, workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Within the block, tasks run on this many local processes, or on a Dask scheduler's workers."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("Give --workers of 1 or more, or --scheduler, and not both.")
    where: Any = _connect(scheduler) if scheduler else workers
    token = _WHERE.set(where)
    try:
        yield
    finally:
        _WHERE.reset(token)
        if scheduler:
            where.close()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs the extra: install lapsekit[dask].") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler with a worker answers at {scheduler}: {error}"
        ) from None
    return client


def prepare_workers(key: str, step: Callable[[Any], None], argument: Any) -> None:
    """Have a worker call `step(argument)` before it receives any task. A key is kept once."""
    _PREPARATIONS[key] = partial(step, argument)


class _Prepared:
    """It travels ahead of a task, and its arrival runs the steps that the task's classes need."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _prepare, (list(_PREPARATIONS.values()),)


def _prepare(steps: list[Callable[[], None]]) -> _Prepared:
    for step in steps:
        step()
    return _Prepared()


def _alone(_: _Prepared, task: Callable[[T], R], item: T) -> R:
    """A task's own tasks run within it."""
    token = _WHERE.set(1)
    try:
        return task(item)
    finally:
        _WHERE.reset(token)


def portable(task: Callable[[T], R]) -> Callable[[T], R]:
    """The task as it can be sent to a worker."""
    return partial(_alone, _Prepared(), task)


def stated_processes() -> int | None:
    """The number of local processes that the user asked for, if any."""
    where = _WHERE.get()
    return where if isinstance(where, int) else None


def is_on_cluster() -> bool:
    return _WHERE.get() is not None and stated_processes() is None


def spread(task: Callable[[T], R], items: Iterable[T], seconds: float | None = None) -> Iterator[R]:
    """`task(item)` for each item, in order. A task that draws must take its seed from its item.

    `seconds` is about what one takes. Without it the first are timed, to see if other cores would pay.
    """
    where = _WHERE.get()
    items = list(items)
    run = portable(task)
    if len(items) < 2:
        where = 1
    elif where is None and seconds is not None:
        where = -1 if seconds * len(items) > WORTH_SECONDS else 1
    if where is None or where == 1:
        start = time.perf_counter()
        for done, item in enumerate(items, 1):
            yield run(item)
            spent, left = time.perf_counter() - start, len(items) - done
            if where is None and left > 1 and spent > 1 and spent / done * left > WORTH_SECONDS:
                yield from _on_cores(run, items[done:], -1)
                return
    elif isinstance(where, int):
        yield from _on_cores(run, items, where)
    else:
        yield from _on_cluster(run, items, where)


def _on_cores(run: Callable[[T], R], items: list[T], workers: int) -> Iterator[R]:
    from joblib import Parallel, delayed, effective_n_jobs

    workers = min(effective_n_jobs(workers), len(items))
    # A worker whose memory has grown is replaced between tasks, which loses nothing.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    with interrupts.ignored():
        results = Parallel(workers, return_as="generator", max_nbytes=None)(
            map(delayed(run), items)
        )
    yield from results


def _on_cluster(run: Callable[[T], R], items: list[T], client: Any) -> Iterator[R]:
    """Inputs travel with their tasks, so the scheduler can repeat one whose worker died.

    Only a few tasks for each thread are under way, and a result is released once it is here. So
    neither the scheduler nor a worker comes to hold the whole book.
    """
    most, under_way = _TASKS_A_THREAD * max(sum(client.nthreads().values()), 1), deque[Any]()
    try:
        for item in items:
            if len(under_way) == most:
                yield under_way.popleft().result()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                under_way.append(client.submit(partial(run, item), pure=False))
        while under_way:
            yield under_way.popleft().result()
    finally:
        client.cancel(list(under_way))
