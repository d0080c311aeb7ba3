"""No worker is sent the whole book. benchmarks/cluster.py measures the same on large ones."""

import pandas as pd
import pytest
from distributed import LocalCluster, SchedulerPlugin
from distributed.protocol import serialize_bytes

import lapsekit
from lapsekit.data import exposure
from lapsekit.plugins.solvency import projection
from lapsekit.plugins.solvency.capital import SolvencyII

from making import write_capital_tables

A_TASK = 500


class TaskSizes(SchedulerPlugin):
    def __init__(self, scheduler):
        self.scheduler, self.sent = scheduler, []

    def transition(self, key, start, finish, *_, **__):
        if finish == "processing":
            self.sent.append(len(serialize_bytes(self.scheduler.tasks[key].run_spec)))


@pytest.fixture(scope="module")
def tasks():
    """A scheduler and a worker in this process, which talk over loopback."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        cluster.scheduler.add_plugin(sizes := TaskSizes(cluster.scheduler))
        yield sizes


def expose(size):
    census = lapsekit.read(lapsekit.synthetic_census(size), study_end="2024-12-31")
    census.cells(by=["policy_year", "channel"])


def value(size):
    """With the two inputs that have an entry a point: its lapse table, and its mass lapse."""
    write_capital_tables(size)
    points = pd.read_csv("points.csv").assign(channel=["agent", "bank"] * (size // 2))
    lapse = pd.DataFrame({"policy_year": 1, "channel": ["agent", "bank"], "rate": [0.04, 0.08]})
    tables = {"points": points, "curve": "curve.csv", "mortality": "mortality.csv", "lapse": lapse}
    SolvencyII(**tables, shocks={"mass_timing": "next_year"}).value()


@pytest.mark.parametrize("work", [expose, value])
def test_a_larger_book_makes_more_tasks_and_no_larger_ones(work, tasks, monkeypatch):
    monkeypatch.setattr(exposure, "_CHUNK", A_TASK)
    monkeypatch.setattr(projection, "_BLOCK_POINTS", A_TASK)
    monkeypatch.setattr(projection, "_POINTS_A_TASK", A_TASK)
    sent = []
    for size in (2 * A_TASK, 8 * A_TASK):
        tasks.sent = []
        with lapsekit.computing(scheduler=tasks.scheduler.address):
            work(size)
        sent.append(tasks.sent)
    small, large = sent
    assert len(large) == 4 * len(small)
    assert max(large) < max(small) + 1000  # a byte for each further policy would be 3,000
