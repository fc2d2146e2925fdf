"""The command, on local processes and on a real Dask scheduler with three workers on loopback."""

import json
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from offline.cohort.cache import Cache
from offline.cohort.cluster import connect
from offline.study.robustness.command import run_robustness
from offline.study.runner import run_study
from offline.study.settings import build_study
from offline.study.template import write_template
from p3core.errors import P3labError
from p3lab.study_files import READER
from tests.offline.cohorts import run
from tests.offline.planted import CAP, planted_cohort
from tests.support import Background, need_module, run_p3lab, wait_until

ROOT = Path(__file__).parents[3]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Yield the scheduler's address, and the workers by process id."""
    need_module("distributed")
    folder = tmp_path_factory.mktemp("dask")
    file, environment = folder / "scheduler.json", {**os.environ, "PYTHONPATH": str(ROOT)}

    def dask(*arguments):
        command = (sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file)
        return Background(*command, env=environment, cwd=folder)

    scheduler = dask("scheduler", "--port", "0")
    workers = [
        dask("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0") for _ in "abc"
    ]
    try:
        for worker in workers:
            worker.wait_for("Registered to", 180)
        yield json.loads(file.read_text())["address"], {each.process.pid: each for each in workers}
    finally:
        for process in (*workers, scheduler):
            process.kill_all()


def results_in(folder):
    outputs = json.loads((folder / "provenance.json").read_text())["outputs"]
    return {name: digest for name, digest in outputs.items() if not name.endswith(".fif")}


def process_id(_):
    return os.getpid()


def open_but_hang_once(path, reading):
    """The first worker to take sub-3 says who it is, and hangs until it is killed."""
    if path.name == "sub-3_raw.fif" and not (holder := path.parents[1] / "holder").exists():
        holder.write_text(str(os.getpid()))
        time.sleep(300)
    return READER.open(path, reading)


def open_but_hang_once_among_variants(path, reading):
    log = path.parents[1] / "results" / "p3lab.log"
    # The variants are timed in the test's own process, and before the log says so.
    is_late = "take about" in log.read_text(encoding="utf-8")
    return (open_but_hang_once if is_late else READER.open)(path, reading)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one process") / "study"
    data = planted_cohort(folder.parent / "data", [4, 6, 8, 10], names=CAP[13:16])
    (data / "sub-5_raw.fif").write_text("not EEG")
    return data, results_in(run(folder, data).folder)


@pytest.mark.slow
def test_the_command_gives_the_same_bytes_in_two_processes(tmp_path, local, monkeypatch):
    data, expected = local
    # As for a Windows user whose name has an accent.
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path / "Zoë"))
    write_template(tmp_path / "study" / "study.toml", ["none"], str(data))
    result = run_p3lab("study", "run", "study", "--jobs", 2, cwd=tmp_path)
    assert "Left out of some or all steps: sub-5" in result.stdout
    assert results_in(tmp_path / "study" / "results") == expected


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes_also_when_a_worker_is_killed(tmp_path, local, cluster):
    (data, expected), (address, workers) = local, cluster
    study = build_study({"recipe": [], "data": str(data)}, tmp_path / "study" / "study.toml")
    reader, holder = replace(READER, open=open_but_hang_once), data.parent / "holder"
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run_study, study, reader, scheduler=address)
        wait_until(lambda: running.done() or (holder.exists() and holder.read_text()), 180)
        assert not running.done(), running.result()
        workers[int(holder.read_text())].kill_all()
        assert results_in(running.result(180).folder) == expected


@pytest.mark.slow
def test_a_cluster_gives_the_same_robustness_also_when_a_worker_is_killed(tmp_path, cluster):
    (address, workers), holder = cluster, tmp_path / "holder"
    data = planted_cohort(tmp_path / "data", [4, 6, 8, 10])
    values = {"recipe": [], "data": str(data), "robustness": {"lowpass_hz": [10, 20]}}
    run_robustness(build_study(values, tmp_path / "here" / "study.toml"), READER)
    study = build_study(values, tmp_path / "study.toml")
    reader = replace(READER, open=open_but_hang_once_among_variants)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run_robustness, study, reader, scheduler=address, keeps_log=True)
        wait_until(lambda: running.done() or (holder.exists() and holder.read_text()), 180)
        assert not running.done(), running.result()
        workers[int(holder.read_text())].kill_all()
        running.result(180)
    here, there = (at / "results" / "robustness.tsv" for at in (tmp_path / "here", tmp_path))
    assert here.read_bytes() == there.read_bytes()


def test_a_worker_that_cannot_see_the_folder_says_so(tmp_path, cluster):
    with connect(cluster[0]) as connected, pytest.raises(P3labError, match="cannot see"):
        list(connected._submit([str], tmp_path / "on another disk"))


def test_a_lone_step_stays_here_where_it_has_the_threads_of_a_local_run(tmp_path, cluster):
    with connect(cluster[0]) as connected:
        cache = Cache(tmp_path, cluster=connected)
        assert cache.map(process_id, {0: 0}, (), "Lone")[0][0] == os.getpid()
        assert set(cache.map(process_id, {1: 1, 2: 2}, (), "Two")[0].values()) <= set(cluster[1])


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    need_module("distributed")
    monkeypatch.setattr("offline.cohort.cluster._CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(P3labError, match="No Dask scheduler"), connect(address):
            pass
