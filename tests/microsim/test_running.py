"""Threads, forks, interrupts, read-only installations and clusters."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import mcwr
from mcwr import compare, microsim
from mcwr.cli.main import main

STUDY = mcwr.examples.study("daly")
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def table(seed=1, n=100_000, **options):
    return microsim.simulate(STUDY.model, STUDY.measures, n=n, seed=seed, **options).to_frame()


def test_calls_from_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(table, range(8)))
    assert all(found.equals(table(seed)) for seed, found in enumerate(together))


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_simulate_and_serve_as_an_executor():
    here = table(threads=2)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as pool:
        assert pool.submit(table, threads=2).result(timeout=120).equals(here)
        assert table(executor=pool).equals(here)


@posix
def test_ctrl_c_ends_a_run_that_would_take_hours():
    code = (
        "import mcwr; from mcwr.cli.main import main\n"
        "mcwr.microsim.simulate(mcwr.examples.italy(), n=9)\n"
        "print('ready', flush=True); main(['simulate', 'italy', '-n', '1e12'])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:  # fmt: skip
        try:
            assert run.stdout.readline() == "ready\n"
            time.sleep(1)
            run.send_signal(signal.SIGINT)
            assert "Traceback" not in run.communicate(timeout=120)[1]
            assert run.returncode == 130
        finally:
            run.kill()


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    table(n=10)  # Fills the cache of kernels, so that workers need not compile.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(2, 1, processes=True, **options) as local,
        local.get_client() as client,
    ):
        yield client


class Saboteur(Executor):
    """Kills a worker as soon as a few tasks are done, and notes how many were not."""

    def __init__(self, client):
        self.inner, self.futures, self.unfinished = client.get_executor(pure=False), [], 0
        self.victim = next(iter(client.run(os.getpid).values()))
        self.once = threading.Lock()

    def submit(self, *task):
        self.futures.append(self.inner.submit(*task))
        self.futures[-1].add_done_callback(self.strike)
        return self.futures[-1]

    def strike(self, _):
        waiting = sum(not future.done() for future in self.futures)
        if waiting and len(self.futures) - waiting >= 4 and self.once.acquire(blocking=False):
            self.unfinished = waiting
            os.kill(self.victim, signal.SIGKILL)


@posix
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_dask_cluster_gives_the_local_results_even_when_a_worker_is_lost(cluster, capsys):
    run = {"n": 200_000, "seed": 1}
    remote = compare.validate(STUDY.model, STUDY.measures, executor=cluster.get_executor(), **run)
    assert remote.to_frame().equals(compare.validate(STUDY.model, STUDY.measures, **run).to_frame())

    timed = mcwr.examples.study("cancer", time="continuous")
    there, here = (
        microsim.simulate(timed.model, timed.measures, executor=executor, **run).to_frame()
        for executor in (cluster.get_executor(), None)
    )
    assert there.equals(here)

    printed = []
    for extra in ([], ["--scheduler", cluster.scheduler.address]):
        with pytest.raises(SystemExit, match="0"):
            main(["simulate", "italy", "--seed", "1", "--format", "csv", *extra])
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != ""

    saboteur = Saboteur(cluster)
    assert table(n=4_000_000, executor=saboteur).equals(table(n=4_000_000))
    assert saboteur.unfinished > 0


@pytest.fixture
def scheduler():
    """A scheduler in this process, with no workers until the test adds one."""
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        pytest.importorskip("dask.config").set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **options) as local,
        distributed.Client(local.scheduler_address, timeout=2, set_as_default=False) as client,
    ):
        yield local, client


def test_a_cluster_without_workers_is_named_and_not_awaited_for_ever(scheduler):
    with (
        pytest.warns(mcwr.ModelWarning, match="Waiting up to 1 s"),
        pytest.raises(mcwr.InputError, match="has no workers"),
    ):
        table(executor=scheduler[1].get_executor())


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (ModuleNotFoundError("No module named 'mcwr'"), "cannot import mcwr"),
        ("0.0.1", "mcwr 0.0.1"),
    ],
)
def test_a_worker_without_this_mcwr_is_named(scheduler, monkeypatch, answer, message):
    local, client = scheduler
    local.scale(1)
    client.wait_for_workers(1)
    monkeypatch.setattr(client, "run", lambda *_, workers, **__: dict.fromkeys(workers, answer))
    with pytest.raises(mcwr.InputError, match=f"worker at tcp://127.0.0.1.*{message}"):
        table(executor=client.get_executor())


@pytest.mark.filterwarnings("ignore:.*no workers")
def test_a_lost_scheduler_is_named(scheduler):
    local, client = scheduler
    closing = threading.Timer(0.5, local.sync, [local.scheduler.close])
    closing.start()
    with pytest.raises(mcwr.InputError, match=r"scheduler at tcp://127.* was lost"):
        table(executor=client.get_executor())
    closing.join()
