"""One executor argument: the same numbers here, on local workers and on a Dask cluster."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import distributed
import joblib
import numba
import numpy as np
import pandas as pd
import psutil
import pytest

import bayesdeg as bd
from bayesdeg.inference import workers
from bayesdeg.inference.parallel import as_finished, one_by_one, run_batches
from bayesdeg.laws import catalogue
from tests.examples import LINE, LINE_PARAMS, SEAL, SEAL_QUESTION, line_data, seal_data

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@contextlib.contextmanager
def cluster_client(**settings):
    private = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    private["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # else it takes port 8787
    with distributed.LocalCluster(**private, **settings) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_client(n_workers=2, threads_per_worker=1) as client:
        yield client


@pytest.fixture(params=["local", "dask"])
def executor(request):
    return 2 if request.param == "local" else request.getfixturevalue("client")


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def resampled(executor):
    return bd.from_spec(LINE).fit_mle(line_data()).resample("parametric", n=40, seed=3, executor=executor).draws


def test_labels_get_the_same_answers_and_warnings_on_workers(client, tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "_USER_LAWS", {})

    @bd.register
    class Cubed(bd.StressLaw):  # no worker can import it
        def transform(self, level):
            return level**3

    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"maker": np.repeat(list("ABCD"), 20), "volts": [12.0, 24.0] * 40, "status": "failed"})
    rows["hours"] = 100 / rows["volts"] * rng.weibull(2, 80)
    rows.loc[rows["maker"] == "C", "volts"] = 12.0
    rows.to_csv(tmp_path / "lives.csv", index=False)
    asked = {"stress": {"volts": 15}, "laws": {"volts": "Cubed"}, "draws": 100, "tune": 100, "progress": False}

    def analysed(executor):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = bd.fit(tmp_path / "lives.csv", by="maker", executor=executor, **asked)
        return found, [str(one.message) for one in caught if str(one.message).startswith("maker")]

    (here, said_here), (there, said_there) = analysed(1), analysed(client)
    assert (list(there), list(there.failures), said_there) == (["A", "B", "D"], ["C"], said_here)
    pd.testing.assert_frame_equal(there.table, here.table, check_exact=True)
    assert there["D"].idata["log_likelihood"].equals(here["D"].idata["log_likelihood"])


def simex(executor):
    model = bd.from_spec(SEAL).replace(stress={"temp_C": bd.Arrhenius(error_sd=1.0, error_per="unit")})
    options = {"replicates": 2, "added": [1, 2], "optimiser": "gradient"}
    return model.fit_mle(seal_data(units=3), "simex", seed=1, executor=executor, **options).summary()


def levels_left_out(executor):
    return bd.leave_level_out({"seal": bd.from_spec(SEAL)}, seal_data(units=3), executor=executor, **SEAL_QUESTION)


def fits_compared(executor):
    models = {rate: bd.from_spec(LINE).replace(rate=rate) for rate in ("normal", "fixed")}
    return bd.compare_fits(models, line_data(), executor=executor)


def plans_compared(executor):
    plans = {"few": bd.Plan(units=4, interval=2, duration=6), "more": bd.Plan(units=8, interval=2, duration=6)}
    truth = bd.from_spec(LINE).at(LINE_PARAMS)
    return bd.compare_plans(truth, plans, threshold=10, repetitions=3, seed=1, executor=executor)


@pytest.mark.parametrize("study", [resampled, simex, levels_left_out, fits_compared, plans_compared])
def test_a_cluster_gives_the_numbers_of_a_serial_run(study, client):
    serial, before = study(1), tasks_run(client)
    pd.testing.assert_frame_equal(study(client), serial, check_exact=True)
    assert tasks_run(client) > before


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_exact_refits_on_a_cluster_give_the_numbers_of_a_serial_run(client):
    frame = line_data().to_frame()
    frame.loc[frame["unit"] == "U000", "value"] *= 8  # importance sampling cannot leave out such a unit
    post = bd.from_spec(LINE).fit(frame, draws=100, tune=100, chains=2, seed=1, progress=False)
    serial, before = bd.compare({"line": post}, most_refits=1, cores=1), tasks_run(client)
    assert serial["refits"].item() == 1
    pd.testing.assert_frame_equal(bd.compare({"line": post}, most_refits=1, executor=client), serial, check_exact=True)
    assert tasks_run(client) > before


def test_results_arrive_with_their_index_before_the_rest_are_done(executor, tmp_path):
    def job(number):
        deadline = time.monotonic() + 120
        while number == 1 and not (tmp_path / "go").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        return 10 * number

    arrived = []
    for index, result in as_finished(one_by_one(job), range(12), executor):
        arrived.append((index, result))
        if index > 1:
            (tmp_path / "go").touch()
    assert sorted(arrived) == [(index, 10 * index) for index in range(12)]
    assert arrived != sorted(arrived)


def test_a_serial_run_does_no_work_beyond_the_result_that_is_asked_for():
    done = []
    assert next(as_finished(one_by_one(done.append), range(100), 1)) == (0, None)
    assert done == [0]
    assert run_batches(one_by_one(done.append), []) == []


def test_a_worker_keeps_to_one_core_and_its_warnings_and_errors_reach_the_user(executor):
    def job(number):
        if number:
            warnings.warn("from a worker", bd.ModelWarning, stacklevel=1)
            np.log(np.zeros(1))
        return joblib.cpu_count(), os.environ.get("OPENBLAS_NUM_THREADS")

    with pytest.warns(Warning) as caught:  # noqa: PT030
        assert run_batches(one_by_one(job), range(9), executor)[1:] == [(1, "1")] * 8
    assert [w.category for w in caught] == [bd.ModelWarning, RuntimeWarning]
    with pytest.raises(bd.InputError, match="not -1"):
        run_batches(one_by_one(lambda n: bd.Plan(units=n, interval=1, duration=2)), [1, -1, 2], executor)


def test_threads_of_one_worker_take_turns():
    def job(number):
        started = time.monotonic()
        warnings.warn(f"job {number}", bd.DataWarning, stacklevel=1)
        time.sleep(0.02)
        return started, time.monotonic()

    with (
        cluster_client(n_workers=1, threads_per_worker=3, processes=False) as client,
        pytest.warns(bd.DataWarning) as caught,
    ):
        spans = sorted(run_batches(one_by_one(job), range(6), client))
    assert (np.diff(np.ravel(spans)) >= 0).all()
    assert {str(w.message) for w in caught} >= {f"job {number}" for number in range(6)}


def test_a_worker_that_compiles_or_has_another_version_says_so(monkeypatch):
    monkeypatch.setattr(workers, "_LONG_COMPILE_SECONDS", 0.0)
    task = workers.Task(one_by_one(numba.njit(lambda x: x + 1)), [1])
    with pytest.warns(bd.BayesdegWarning, match="had to compile"):
        workers.Relay().show(task())
    assert task().compile_seconds == 0
    monkeypatch.setattr(workers, "__version__", "0.0")
    with pytest.raises(bd.InputError, match="A worker has bayesdeg 0.0"):
        task()


def test_a_job_that_workers_cannot_load_is_named_and_memory_is_not_blamed():
    class Unloadable:
        def __reduce__(self):
            return int, ("not a number",)

    with pytest.raises(bd.FitError, match=r"shared with workers \(ValueError: .*'not a number'\)\. Use executor=1"):
        run_batches(one_by_one(str), [Unloadable()] * 4, 2)


@posix
@pytest.mark.filterwarnings("ignore:A worker died")
def test_a_worker_killed_halfway_loses_nothing(executor, tmp_path):
    def job(seed):
        if seed == 20 and not (tmp_path / "victim").exists():
            (tmp_path / "pid").write_text(str(os.getpid()))
            (tmp_path / "pid").rename(tmp_path / "victim")
            time.sleep(120)
        return np.random.default_rng(seed).random()

    def kill_the_worker_of_that_job():
        while not (tmp_path / "victim").exists():
            time.sleep(0.02)
        pid = int((tmp_path / "victim").read_text())
        assert pid in [child.pid for child in psutil.Process().children(recursive=True)]
        os.kill(pid, signal.SIGKILL)

    with ThreadPoolExecutor(1) as thread:
        killed = thread.submit(kill_the_worker_of_that_job)
        arrived = list(as_finished(one_by_one(job), range(40), executor))
        killed.result()
    assert sorted(arrived) == [(seed, np.random.default_rng(seed).random()) for seed in range(40)]


def test_a_bad_executor_is_refused():
    fit = bd.from_spec(LINE).fit_mle(line_data())
    for bad in (0, -1, 2.5, True, "dask"):
        with pytest.raises(bd.InputError, match="a number of cores or a distributed.Client"):
            fit.resample(executor=bad)
    with pytest.raises(bd.InputError, match="not both"):
        fit.resample(executor=2, cores=2)


RESAMPLING = """
import sys
import bayesdeg as bd
from bayesdeg.laws import catalogue
from tests.examples import LINE, line_data
fit = bd.from_spec(LINE).fit_mle(line_data())
try:
    fit.resample(n=10**7, executor=2)
except KeyboardInterrupt:
    print("stopped", "distributed" in sys.modules, flush=True)
    sys.stdin.readline()  # as a notebook lives on
"""


def busy_children(process):
    children = psutil.Process(process.pid).children(recursive=True)
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


@posix
def test_ctrl_c_stops_resampling_and_its_workers(pytestconfig):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + RESAMPLING
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=pytestconfig.rootpath, text=True, start_new_session=True, **pipes
    ) as process:
        try:
            while len(busy := busy_children(process)) < 2 or busy[0].cpu_times().user < 3:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.1)
            everyone = psutil.Process(process.pid).children(recursive=True)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            assert not psutil.wait_procs(busy, timeout=30)[1]
            assert process.communicate("\n", timeout=60) == ("stopped False\n", "")
            left = psutil.wait_procs(everyone, timeout=2)[1]
            assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


NESTED = """
import multiprocessing, os, signal
from concurrent.futures import ProcessPoolExecutor
from bayesdeg.inference.parallel import run_batches

def work(_=None):
    signal.alarm(40)  # so that a child which hangs does not outlive the test
    return run_batches(list, range(6), 2)

expected, fork = work(), multiprocessing.get_context("fork")
with fork.Pool(1) as pool:
    assert pool.apply(work) == expected
with ProcessPoolExecutor(1, fork) as pool:
    assert pool.submit(work).result() == expected
if not (child := os.fork()):
    raise SystemExit(work() != expected)
assert os.waitpid(child, 0)[1] == 0
assert work() == expected == [*range(6)]
"""


@posix
def test_refits_run_in_a_pool_and_in_a_child_forked_after_workers_started(pytestconfig):
    run = subprocess.run([sys.executable, "-c", NESTED], cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_refits_run_inside_a_dask_task(client):
    assert client.submit(run_batches, list, range(6), 2).result() == [*range(6)]
