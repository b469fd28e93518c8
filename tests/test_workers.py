import math
import os
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from kpo_backend import (
    Device,
    KPOBackend,
    KPOError,
    PulseLibrary,
    calibrate,
    cluster_executor,
    memory_experiment,
    workers,
)
from kpo_backend.workers import local_processes, map_work, single_threaded_blas, usable_cores
from tests.provider.support import ghz

SEARCH = {"kt": 0.8, "method": "shaped", "harmonics": 2, "warm_start": False, "effort": 0.3, "seed": 5}


def test_results_keep_their_order_and_are_handed_over_as_they_finish():
    finished = []
    with ThreadPoolExecutor(2) as pool:
        results = map_work(
            lambda wait: time.sleep(wait) or wait,
            [0.5, 0.0],
            executor=pool,
            on_result=lambda i, _: finished.append(i),
        )
    assert (results, finished) == ([0.5, 0.0], [1, 0])


def test_finished_work_is_kept_when_later_work_fails():
    kept = {}
    with pytest.raises(ZeroDivisionError):
        map_work(lambda each: 1 / each, [1, 2, 0, 4], on_result=kept.__setitem__)
    assert kept == {0: 1.0, 1: 0.5}


def test_a_worker_does_not_split_its_work_again():
    with ThreadPoolExecutor(2) as pool:
        assert map_work(lambda _: usable_cores(), "ab", executor=pool) == [1, 1]


def test_the_limit_on_blas_is_lifted_by_the_last_holder():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        with single_threaded_blas():
            with single_threaded_blas():
                pass
            assert threads() == {1}
        assert threads() == before


@pytest.mark.parametrize("wrong", [4, "tcp://host:8786", ThreadPoolExecutor, SimpleNamespace(submit=print)])
def test_something_that_is_no_executor_is_refused(wrong):
    with pytest.raises(KPOError, match=r"like ThreadPoolExecutor\(\), or a Dask Client"):
        map_work(abs, [1], executor=wrong)


@pytest.mark.slow
def test_a_dask_client_is_an_executor():
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    backend, circuits = KPOBackend(num_qubits=2, seed_simulator=1), [ghz()] * 2
    lossy = KPOBackend(Device.uniform(1, t1=20e-6))
    memory = partial(memory_experiment, lossy, distances=[3], max_errors=100, seed=1)
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        assert map_work(abs, [-1, -1, 2], executor=client) == [1, 1, 2]
        assert map_work(lambda _: os.getpid(), [0], executor=client) != [os.getpid()]
        counts = backend.run(circuits, executor=client).result().get_counts()
        points = memory(executor=client).points
        with pytest.raises(KPOError, match="Dask Client"):
            backend.run(circuits, executor=cluster)
    assert counts == backend.run(circuits).result().get_counts()
    assert points == memory().points


@pytest.mark.slow
def test_local_processes_give_the_serial_result():
    found = calibrate("rx", math.pi / 2, executor=local_processes(), **SEARCH)
    assert found == calibrate("rx", math.pi / 2, **SEARCH)


@pytest.mark.slow
def test_a_cluster_without_workers_says_so():
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.warns(UserWarning, match="no workers"),
        cluster_executor(cluster.scheduler_address),
    ):
        pass


class DyingExecutor:
    """Kills the worker that first takes up the third task."""

    def __init__(self, executor, marker):
        self.executor, self.marker, self.submitted = executor, marker, 0

    def submit(self, function, *arguments):
        self.submitted += 1
        fatal = self.marker if self.submitted == 3 else None
        return self.executor.submit(partial(run_or_die, fatal, function), *arguments)


def run_or_die(marker, function, *arguments):
    if marker is not None and not marker.exists():
        marker.touch()
        os._exit(9)
    return function(*arguments)


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker_and_shares_no_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("KPO_CACHE_DIR", str(tmp_path / "client"))
    device = Device.uniform(2, mean_photons=5.0)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(env={"KPO_CACHE_DIR": str(tmp_path / "worker")}, **options) as cluster,
        cluster_executor(cluster.scheduler_address) as executor,
    ):
        found = calibrate("rx", math.pi / 2, executor=DyingExecutor(executor, tmp_path / "died"), **SEARCH)
        PulseLibrary().prepare(device, executor=executor)
    assert (tmp_path / "died").exists()
    assert found == calibrate("rx", math.pi / 2, **SEARCH)
    assert PulseLibrary().reference("rzz", device.system((0, 1))).origin == "cached"
    assert not (tmp_path / "worker").exists()


def test_a_cpu_quota_limits_the_cores(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    monkeypatch.setattr(workers, "_allowed_cores", workers._allowed_cores.__wrapped__)
    assert usable_cores() == 1


PARENT = """
import time
from kpo_backend.workers import local_processes
pool = local_processes()
pool.submit(abs, 0).result()
pool.submit(time.sleep, 40)
print("working", flush=True)
time.sleep(40)
"""
SCHEDULER = """
import time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
print(cluster.scheduler_address, flush=True)
while not cluster.scheduler.tasks:
    time.sleep(0.1)
print("has tasks", flush=True)
time.sleep(40)
"""


@pytest.mark.slow
def test_workers_end_with_a_killed_parent():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        assert parent.stdout.readline().strip() == b"working"
        children = psutil.Process(parent.pid).children()
        parent.kill()
        # The children share its output, which ends when the last of them has.
        assert children and parent.communicate(timeout=15)[0] == b""


@pytest.mark.slow
def test_a_lost_local_worker_is_named_and_the_next_call_works():
    with pytest.raises(BrokenExecutor, match=r"^a worker was stopped.*LOKY_MAX_CPU_COUNT\)$"):
        map_work(os._exit, [9], executor=local_processes())
    assert map_work(abs, [-1], executor=local_processes()) == [1]


@pytest.mark.slow
def test_a_task_that_kills_every_dask_worker_is_named():
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(scheduler_kwargs={"allowed_failures": 0}, **options) as cluster,
        cluster_executor(cluster.scheduler_address) as executor,
        pytest.raises(BrokenExecutor, match=r"^a worker was stopped.*fewer workers$"),
    ):
        map_work(os._exit, [9], executor=executor)


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_command_with_one_line():
    scheduler = [sys.executable, "-c", SCHEDULER]
    with subprocess.Popen(scheduler, stdout=subprocess.PIPE, text=True) as cluster:
        try:
            address = cluster.stdout.readline().strip()
            command = ["calibrate", "rx", "--kt", "1", "--cold-start", "--scheduler", address]
            with subprocess.Popen(
                [sys.executable, "-m", "kpo_backend", *command],
                stderr=subprocess.PIPE,
                text=True,
                env=os.environ | {"KPO_PROGRESS": "0"},
            ) as kpo:
                assert cluster.stdout.readline().strip() == "has tasks"
                cluster.kill()
                lines = kpo.communicate(timeout=60)[1].splitlines()
        finally:
            cluster.kill()
    assert kpo.returncode == 2
    assert lines == [
        "kpo: warning: the Dask cluster has no workers; work waits until you start one",
        "kpo: error: the connection to the Dask scheduler was lost; start the scheduler, and run this again",
    ]


def test_a_thread_can_limit_blas_after_another_has():
    def counts(_):
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with single_threaded_blas():
        assert counts(None) == {1}
    with ThreadPoolExecutor(2) as pool:
        assert map_work(counts, range(4), executor=pool) == [{1}] * 4
