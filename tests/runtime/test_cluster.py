"""Work on executors, and on real Dask clusters that these tests start on loopback."""

import itertools
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial

import pytest
from distributed import Client, default_client

import srn
from srn import cli
from srn.runtime.parallel import cluster, serialisation
from srn.runtime.parallel.workers import open_pool

QUEUE = """param load = 0.5  param room = 4
place jobs
timed arrive: none -> jobs  rate load  when jobs < room
timed serve:  jobs -> none  rate 1
measure full = prob(jobs == room)
"""
GRID = {"room": [3, 9, 40], "load": "0.1:2:0.1"}


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Cluster:
    """The processes that `dask scheduler` and `dask worker` start, in a folder that holds no model."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0"]
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            self.processes.append(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        return self.processes[-1]

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port=0", f"--scheduler-file={file}")
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, threads=1):
        return self.start("worker", self.address, "--no-nanny", f"--nthreads={threads}", "--local-directory=.")

    def client(self):
        return Client(self.address, set_as_default=False)

    def await_workers(self, count):
        with self.client() as client:
            until(lambda: len(client.nthreads()) == count)


@contextmanager
def running_cluster(folder):
    made = Cluster(folder)
    try:
        made.start_scheduler()
        yield made
    finally:
        for process in made.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One worker of two threads."""
    with running_cluster(tmp_path_factory.mktemp("cluster")) as made:
        made.start_worker(threads=2)
        made.await_workers(1)
        yield made


@pytest.fixture
def own(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as made:
        yield made


@pytest.fixture
def queue_file(tmp_path):
    (tmp_path / "queue.srn").write_text(QUEUE)
    return str(tmp_path / "queue.srn")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.4)


def built_queue(rate):
    net = srn.Net().param("load").param("room").place("jobs").measure("full", "prob(jobs == room)")
    return net.timed("arrive", None, "jobs", rate="load", when="jobs < room").timed("serve", "jobs", rate=rate).build()


def start_srn(*arguments):
    command = [sys.executable, "-m", "srn", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_sweep_outlives_a_worker_that_is_killed_at_work(own, tmp_path):
    workers = {worker.pid: worker for worker in (own.start_worker(), own.start_worker())}
    own.await_workers(2)
    trap, caught, here = tmp_path / "trap", tmp_path / "caught", os.getpid()

    trap.touch()

    def rate(marking):
        """The first worker to reach the longest queues, two thirds into the grid, stays in the middle of its point."""
        if os.getpid() != here and marking.jobs == 20:
            try:
                trap.rename(caught)
            except FileNotFoundError:
                return 1
            caught.write_text(str(os.getpid()))
            threading.Event().wait()
        return 1

    def kill():
        workers[int(until(lambda: caught.exists() and caught.read_text()))].kill()

    model = built_queue(rate)
    with ThreadPoolExecutor(1) as killer:
        killed = killer.submit(kill)
        rows = model.sweep(GRID, scheduler=own.address)
        killed.result()
    assert workers[int(caught.read_text())].wait() != 0
    assert rows.to_dict() == model.sweep(GRID, jobs=1).to_dict()
    assert len(rows) == 60
    for point in rows:
        load, room = point.parameters["load"], point.parameters["room"]
        assert point["full"].value == pytest.approx(load**room / sum(load**k for k in range(int(room) + 1)), rel=1e-12)


def test_a_worker_that_joins_later_is_put_to_work_and_losing_all_is_an_error(own, monkeypatch):
    def work(_):
        time.sleep(0.01)
        return os.getpid()

    first = own.start_worker()
    own.await_workers(1)
    with open_pool(None, own.address) as pool, closing(pool.map(work, itertools.count())) as results:
        assert (next(results), pool.width()) == (first.pid, 1)
        late = own.start_worker(threads=3)
        until(lambda: late.pid in itertools.islice(results, 10) and pool.width() == 4)
        first.kill()
        late.kill()
        monkeypatch.setattr(cluster, "_RESTART", 0.1)
        with pytest.raises(srn.LimitError, match="has lost all its workers"):
            list(results)


def test_a_cluster_that_falls_apart(own, queue_file, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, own.client() as client:
        patch.setattr(cluster, "_PATIENCE", 0.1)
        with pytest.raises(srn.UsageError, match=f"has no workers. Start some with: dask worker {own.address}"):
            srn.load(queue_file).sweep(GRID, scheduler=client)
    own.start_worker()
    own.await_workers(1)
    file, whole = tmp_path / "rows.csv", tmp_path / "whole.csv"
    sweep = ["sweep", queue_file, "--over=load=1:100000"]
    with start_srn(*sweep, "-o", file, "--scheduler", own.address) as process:
        until(lambda: file.exists() and file.read_text().count("\n") > 3)
        own.scheduler.kill()
        _, said = process.communicate(timeout=60)
    assert (process.returncode, said.count("\n")) == (3, 1)
    assert said.startswith(f"srn: the scheduler at {own.address} no longer answers.")
    shorter = ["sweep", queue_file, f"--over=load=1:{file.read_text().count(chr(10)) + 5}"]
    assert cli.run([*shorter, "-o", str(file), "--resume"]) == cli.run([*shorter, "-o", str(whole)]) == 0
    assert file.read_text() == whole.read_text()


def test_workers_need_no_files_and_their_errors_show_the_line(shared, tmp_path):
    (tmp_path / "queue.srn").write_text(QUEUE)
    (tmp_path / "top.srn").write_text('param x = 1\nuse "queue.srn" as q\nmeasure m = q(load = x).full')
    model = srn.load(tmp_path / "top.srn")
    for file in tmp_path.iterdir():
        file.unlink()
    rows = model.sweep({"x": [1, -1, 2]}, scheduler=shared.address)
    assert rows.to_dict() == model.sweep({"x": [1, -1, 2]}).to_dict()
    assert [rows[0]["m"].value, rows[2]["m"].value] == pytest.approx([1 / 5, 16 / 31])
    assert (rows[1].failure.file, rows[1].failure.line) == (str(tmp_path / "queue.srn"), 3)
    assert "timed arrive: none -> jobs" in str(rows[1].failure)
    with pytest.raises(ValueError, match="No clients found"):
        default_client()


@pytest.mark.parametrize(
    "search",
    [{"over": {"load": "0.25:2:0.25", "room": "2..4"}}, {"over": {"room": "2..4"}, "between": {"load": (0.1, 2)}}],
)
def test_optimize_on_a_client_which_stays_open(shared, search):
    optimize = partial(srn.parse(QUEUE).optimize, maximize="load", where="full <= 0.2000001", **search)
    with shared.client() as client:
        found = optimize(scheduler=client)
        assert client.submit(abs, -1).result() == 1
    assert found.to_dict() == optimize().to_dict()
    assert found.best[0].parameters == pytest.approx({"load": 1, "room": 4}, rel=1e-5)
    with pytest.raises(srn.UsageError, match="the Dask client is closed"):
        optimize(scheduler=client)


def test_a_simulation_gives_the_same_as_here(shared, monkeypatch):
    monkeypatch.setattr("srn.analysis.simulation.rounds._WORTH_SENDING", 1e-3)
    simulate = partial(srn.parse(QUEUE).simulate, "full", precision=0.02)
    with shared.client() as client:
        assert simulate(scheduler=client) == simulate(jobs=1)


def test_stopping_early_cancels_what_is_out(shared):
    with shared.client() as client, open_pool(None, client) as pool:
        for _ in range(2):
            with closing(pool.map(lambda k: -k, itertools.count())) as results:
                assert list(itertools.islice(results, 20)) == list(range(0, -20, -1))
            until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_leaves_no_work_on_the_cluster(shared, queue_file):
    with start_srn("sweep", queue_file, "--over=load=1:100000", "--csv", "--scheduler", shared.address) as process:
        assert process.stdout.readline() == "load,full,full_error\n"
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=60)
    assert (process.returncode, said.strip()) == (130, "")
    with shared.client() as client:
        until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_a_worker_with_another_version_or_without_srn(shared, monkeypatch):
    sweep = partial(srn.parse(QUEUE).sweep, GRID, scheduler=shared.address)
    with monkeypatch.context() as patch, pytest.raises(srn.UsageError, match=r"has srn \d.* Install srn 99 on every"):
        patch.setattr(serialisation, "VERSION", "srn 99")
        sweep()

    def hide(name="srn.runtime.parallel.serialisation"):
        sys.modules["hidden"], sys.modules[name] = sys.modules[name], None

    with shared.client() as client:
        client.run(hide)
        try:
            with pytest.raises(srn.UsageError, match=r"a worker cannot load srn .* Install srn"):
                sweep()
        finally:
            client.run(lambda: sys.modules.update({"srn.runtime.parallel.serialisation": sys.modules.pop("hidden")}))


def test_a_function_whose_module_the_workers_lack(shared):
    with pytest.raises(srn.UsageError, match=r"cannot load a Python function of the model.*register_pickle_by_value"):
        built_queue(until).sweep(GRID, scheduler=shared.address)


@pytest.mark.parametrize("answer", ["refusal", "silence", "web page", "worker"])
def test_a_port_with_no_scheduler(answer, impatient, request):
    def serve():
        with port.accept()[0] as connection:
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{port.getsockname()[1]}"
        if answer in ("silence", "web page"):
            port.listen()
        if answer == "web page":
            threading.Thread(target=serve, daemon=True).start()
        if answer == "worker":
            with request.getfixturevalue("shared").client() as client:
                (address,) = client.nthreads()
        with pytest.raises(srn.UsageError, match=f"no Dask scheduler answers at {address}. Check"):
            srn.parse(QUEUE).sweep(GRID, scheduler=address)


@pytest.mark.parametrize("given", ["", "8786", "tcp://", "127.0.0.1", "127.0.0.1:99999", "http://127.0.0.1:1", "a b:1"])
def test_a_malformed_address(given):
    with pytest.raises(srn.UsageError, match="is not the address of a scheduler"):
        srn.parse(QUEUE).sweep(GRID, scheduler=given)


def test_what_is_no_scheduler_and_a_missing_extra(monkeypatch):
    with pytest.raises(srn.UsageError, match="executor, not a int"):
        srn.parse(QUEUE).sweep(GRID, scheduler=4)
    monkeypatch.setattr(cluster, "find_spec", lambda _: None)
    with pytest.raises(srn.UsageError, match="pip install distributed"):
        srn.parse(QUEUE).sweep(GRID, scheduler="inproc://none")


@pytest.mark.parametrize(
    "kind", [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))]
)
def test_an_executor_gives_the_same_rows_and_stays_open(kind):
    model = built_queue(lambda m: 1 + m.jobs)
    with kind(2) as executor:
        assert model.sweep(GRID, scheduler=executor).to_dict() == model.sweep(GRID, jobs=1).to_dict()
        assert executor.submit(abs, -1).result() == 1
    with pytest.raises(srn.LimitError, match="after shutdown"):
        model.sweep(GRID, scheduler=executor)


def test_each_thread_keeps_a_function_of_its_own():
    def count(calls, _):
        calls.append(threading.get_ident())
        return len(calls), set(calls)

    with ThreadPoolExecutor(3) as executor, open_pool(None, executor) as pool:
        results = list(pool.map(partial(count, []), range(60)))
    assert max(calls for calls, _ in results) >= 20
    assert all(len(threads) == 1 for _, threads in results)


def test_a_slow_piece_holds_up_no_other_and_an_exception_waits_its_turn(tmp_path):
    def work(k):
        (tmp_path / str(k)).touch()
        until(lambda: k or (tmp_path / "20").exists())
        return 1 / (3 - k)

    with ThreadPoolExecutor(2) as executor, open_pool(None, executor) as pool:
        results = pool.map(work, range(30))
        assert list(itertools.islice(results, 3)) == [1 / 3, 1 / 2, 1]
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_a_function_that_cannot_be_pickled():
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as executor, pytest.raises(srn.UsageError, match="cannot be sent to a worker"):
        built_queue(lambda _: 1 + lock.locked()).sweep(GRID, scheduler=executor)
