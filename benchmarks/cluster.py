"""Exposure and capital on a Dask cluster on loopback: what a worker holds, and what the client does.

Each job has new workers, and a client in a process of its own, which reads the file.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import psutil
from distributed import LocalCluster, SchedulerPlugin
from distributed.protocol import serialize_bytes

import lapsekit
from benchmarks.capital import WITHOUT_OPTIONS, write_tables
from benchmarks.measure import Row, Rows, alone, timed
from benchmarks.scaling import read_and_expose
from lapsekit.plugins.solvency.capital import SolvencyII

SIZES = (500_000, 2_000_000)
EXTRAPOLATED = 100_000_000
WORKERS = 2
#: Four times the policies may cost a task or a worker this much more, and it counts as level.
LEVEL = 1.25


class Measured(NamedTuple):
    seconds: float
    task_mb: float
    workers_gb: list[float]
    client_gb: float


class LargestTask(SchedulerPlugin):
    """The bytes of the largest task that the scheduler has sent to a worker."""

    def __init__(self, scheduler: Any) -> None:
        self.scheduler, self.bytes = scheduler, 0

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "processing":
            self.bytes = max(self.bytes, len(serialize_bytes(self.scheduler.tasks[key].run_spec)))


@contextmanager
def peaks_of(processes: list[psutil.Process]) -> Iterator[list[float]]:
    """The peak GB of each, which is complete when the block ends."""
    peaks, ended = [0.0] * len(processes), threading.Event()

    def watch() -> None:
        while not ended.wait(0.02):
            peaks[:] = map(max, peaks, [each.memory_info().rss / 1e9 for each in processes])

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        ended.set()
        watcher.join()


def exposure(scheduler: str) -> float:
    with lapsekit.computing(scheduler=scheduler):
        return read_and_expose()


def capital(scheduler: str) -> float:
    tables = {name: f"{name}.csv" for name in ("points", "curve", "mortality", "lapse")}
    with lapsekit.computing(scheduler=scheduler):
        return timed(SolvencyII(**tables).value, 1)[0]


def on_a_cluster(job: Callable[[str], float]) -> Measured:
    with LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    ) as cluster:
        cluster.scheduler.add_plugin(largest := LargestTask(cluster.scheduler))
        with peaks_of([psutil.Process(own.pid) for own in cluster.workers.values()]) as workers:
            seconds, client = alone(job, cluster.scheduler_address)
    assert largest.bytes, "No task reached the cluster."
    return Measured(seconds, largest.bytes / 1e6, workers, client)


def extrapolated(small: float, large: float) -> float:
    """Along the straight line through the two sizes."""
    return float(np.polyval(np.polyfit(SIZES, [small, large], 1), EXTRAPOLATED))


def rows(name: str, small: Measured, large: Measured) -> Rows:
    target = f"Growth of {LEVEL:g} times at most"
    yield Row(
        f"{name} of {SIZES[0]:,} and {SIZES[1]:,} policies on {WORKERS} workers: the largest task",
        f"{small.task_mb:.3g} MB; {large.task_mb:.3g} MB",
        target,
        large.task_mb <= LEVEL * small.task_mb,
    )
    yield Row(
        "Each worker's peak memory",
        "; ".join(" and ".join(f"{gb:.2f} GB" for gb in own.workers_gb) for own in (small, large)),
        target,
        max(large.workers_gb) <= LEVEL * max(small.workers_gb),
    )
    minutes = extrapolated(small.seconds, large.seconds) / 60
    yield Row(
        "The time, and the peak memory of the client, which holds every policy",
        "; ".join(f"{own.seconds:.3g} s and {own.client_gb:.2g} GB" for own in (small, large))
        + f". Extrapolated to {EXTRAPOLATED:,}, and not measured: {minutes:.0f} minutes and "
        f"{extrapolated(small.client_gb, large.client_gb):.0f} GB",
        "None",
        True,
    )


def run() -> Rows:
    exposures, capitals = [], []
    for size in SIZES:
        lapsekit.synthetic_census(size).to_csv("census.csv", index=False)
        exposures.append(on_a_cluster(exposure))
        write_tables(size, WITHOUT_OPTIONS)
        capitals.append(on_a_cluster(capital))
    yield from rows("Reading and exposure", *exposures)
    yield from rows("Capital", *capitals)
