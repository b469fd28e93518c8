import _thread
import multiprocessing
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from qiskit import QuantumCircuit
from qiskit.providers import JobError, JobStatus, JobTimeoutError

from kpo_backend import Device, KPOBackend, ResourceError, workers
from kpo_backend.provider import job as batch
from tests.provider.support import QUICK, ghz

BACKEND = KPOBackend(Device.uniform(2, t1=20e-6), **QUICK)
PATIENCE = 120


@pytest.fixture
def hold(monkeypatch):
    """Stops a job before its second circuit, until `release` is set."""
    reached, release = threading.Event(), threading.Event()
    perform = batch.perform

    def held(task, *arguments):
        if task.label.startswith(("circuit 1", "pub 1")):
            reached.set()
            release.wait(PATIENCE)
        return perform(task, *arguments)

    monkeypatch.setattr(batch, "perform", held)
    yield reached, release
    release.set()


def test_jobs_run_in_the_background_one_after_another(hold):
    reached, release = hold
    first, second = BACKEND.run([ghz()] * 3), BACKEND.run(ghz())
    assert reached.wait(PATIENCE)
    assert (first.status(), first.progress(), second.status()) == (
        JobStatus.RUNNING,
        (1, 3),
        JobStatus.QUEUED,
    )
    with pytest.raises(JobTimeoutError):
        first.result(timeout=0.01)
    with pytest.raises(JobError, match="submitted already"):
        first.submit()
    release.set()
    assert second.result().success
    assert (first.status(), first.progress(), first.cancel()) == (JobStatus.DONE, (3, 3), False)
    assert first.result() is first.result()
    assert first.backend() is BACKEND


def test_a_cancelled_job_stops_and_keeps_what_was_finished(hold):
    reached, release = hold
    running, queued = BACKEND.run([ghz()] * 3, seed_simulator=1), BACKEND.run(ghz())
    assert reached.wait(PATIENCE)
    assert running.cancel()
    assert queued.cancel()
    release.set()
    whole = BACKEND.run(ghz(), seed_simulator=1).result()
    assert (running.progress(), queued.progress()) == ((1, 3), (0, 1))
    with pytest.raises(JobError, match="cancelled after 1 of its 3"):
        running.result()
    partial = running.partial_result()
    assert [each.success for each in (partial, *partial.results)] == [False, True, False, False]
    assert partial.get_counts(0) == whole.get_counts()


def test_ctrl_c_cancels_the_job_that_is_waited_for(hold, ctrl_c_enabled):
    reached, _ = hold
    job = BACKEND.sampler().run([ghz()] * 2)
    assert reached.wait(PATIENCE)
    with pytest.raises(KeyboardInterrupt):
        job.wait_for_final_state(callback=lambda *_: _thread.interrupt_main())
    assert job.cancelled()
    assert [result is None for result in job.partial_result()] == [False, True]


def test_a_failure_names_its_circuit_and_leaves_the_queue_working():
    endless = QuantumCircuit(1, 1, name="endless")
    with endless.while_loop((0, 0)):
        endless.measure(0, 0)
    job = KPOBackend(num_qubits=2, **QUICK).run([ghz(), endless], max_iterations=3)
    with pytest.raises(ResourceError, match=r"^circuit 1 \('endless'\): .*3 iterations"):
        job.result()
    assert job.status() is JobStatus.ERROR
    assert BACKEND.run(ghz()).result().success


def test_a_long_batch_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setenv("KPO_PROGRESS", "1")
    monkeypatch.setattr("kpo_backend.support.progress.QUIET_SECONDS", 0.0)
    BACKEND.run([ghz()] * 4).result()
    assert "Running 4 circuits" in capsys.readouterr().err


def memories(**options):
    result = BACKEND.run([ghz()] * 6, shots=50, memory=True, seed_simulator=5, **options).result()
    return [result.get_memory(index) for index in range(6)]


class CountingExecutor(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.mark.parametrize("count", [1, 3])
def test_a_seed_gives_one_result_on_any_number_of_workers(count):
    with CountingExecutor(count) as executor:
        assert memories(executor=executor) == memories()
    assert executor.submitted == 6


def test_a_slow_batch_moves_to_workers_midway(monkeypatch):
    expected = memories()
    with CountingExecutor(2) as executor:
        for module in (batch, workers):
            monkeypatch.setattr(module, "PROCESSES_PAY_SECONDS", 0.0)
            monkeypatch.setattr(module, "usable_cores", lambda: 2)
        monkeypatch.setattr(batch, "_BUSY_CORES", 1e3)
        monkeypatch.setattr(workers, "local_processes", lambda: executor)
        monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
        assert memories() == expected
    assert executor.submitted == 4


@pytest.mark.slow
def test_other_processes_give_the_same_result():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert memories(executor=executor) == memories() == executor.submit(memories).result(PATIENCE)


@pytest.mark.slow
def test_the_interpreter_ends_quietly_with_a_job_still_running():
    script = """
import time
from qiskit import QuantumCircuit
from kpo_backend import KPOBackend
circuit = QuantumCircuit(6)
for qubit in list(range(5)) * 20:
    circuit.h(qubit)
    circuit.rzz(1, qubit, qubit + 1)
circuit.measure_all()
backend = KPOBackend(num_qubits=6, levels=12, method="fock")
jobs = [backend.run([backend.compile(circuit)] * 100) for _ in range(2)]
time.sleep(1)
print(*(job.status().name for job in jobs))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "RUNNING QUEUED\n", "")


@pytest.mark.parametrize("kind", ["run", "sampler", "estimator"])
def test_a_job_is_pickled_with_its_result(kind):
    with ThreadPoolExecutor(1) as executor:
        backend = KPOBackend(num_qubits=2, levels=6, executor=executor)
        if kind == "run":
            job, read = backend.run(ghz()), lambda result: result.get_counts()
        elif kind == "sampler":
            job, read = backend.sampler().run([ghz()]), lambda result: result[0].data.meas
        else:
            job, read = backend.estimator().run([(ghz(), "ZZ")]), lambda result: result[0].data.evs
        twin = pickle.loads(pickle.dumps(job))
    assert (twin.job_id(), twin.status(), twin.progress()) == (job.job_id(), JobStatus.DONE, (1, 1))
    assert read(twin.result()) == read(twin.partial_result()) == read(job.result())
