"""Work of many fits gives the same draws anywhere, and survives a failed fit or a dead worker."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import cache, partial

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import stzoo
from stzoo.fitting.jobs import run_jobs
from tests.support import thorough
from tests.zoo import fit_of, model_of

RUN = {"draws": 20, "tune": 10, "chains": 2, "cores": 1, "random_seed": 0}


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        yield cluster


@pytest.fixture(params=["pool", *thorough("dask")])
def executor(request):
    if request.param == "pool":
        with ProcessPoolExecutor(2) as pool:
            yield pool
    else:
        with Client(request.getfixturevalue("cluster")) as client:
            yield client.get_executor()


@cache
def results(executor):
    model = model_of("STM")
    countries = stzoo.Imputation(stzoo.Imputation.simulate(2, [2], 8, random_seed=0)[0])
    return (
        stzoo.backtest(model, 1, origins=2, executor=executor, **RUN).cells,
        stzoo.sensitivity(model, {"phi": 0.5}, executor=executor, **RUN).table,
        countries.fit(executor=executor, **RUN)["posterior"]["gap"].to_dataframe(),
    )


def test_the_draws_are_those_of_a_serial_run(executor):
    for serial, other in zip(results(None), results(executor), strict=True):
        pd.testing.assert_frame_equal(serial, other, check_exact=True)


@pytest.mark.thorough
def test_the_command_line_takes_a_scheduler(run, cluster):
    stzoo.save(fit_of("STM"), "fit.nc")
    short = ["--draws", "20", "--tune", "10", "--chains", "2", "--seed", "0"]
    for command in ("backtest fit.nc --steps 1", "sensitivity fit.nc --prior phi=0.5"):
        run(*command.split(), *short, "-o", "here.csv")
        run(*command.split(), *short, "-o", "there.csv", "--scheduler", cluster.scheduler_address)
        pd.testing.assert_frame_equal(pd.read_csv("here.csv"), pd.read_csv("there.csv"))


def dies_once(marker):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def test_a_killed_worker_and_a_failed_job_lose_no_other(executor, tmp_path):
    jobs = {"dies": partial(dies_once, tmp_path / "died"), "fails": partial(int, "x"), "runs": int}
    with pytest.warns(stzoo.FitWarning, match="'fails' failed.*ValueError"):
        outcomes = run_jobs(jobs, executor, "The fit")
    assert outcomes.values == {"dies": "survived", "runs": 0}


@pytest.mark.thorough
def test_a_job_that_always_kills_its_dask_worker_is_the_only_one_lost():
    # Built-in functions, so that each new worker starts without this module's imports.
    jobs = {"deadly": partial(os._exit, 1), "waits": partial(time.sleep, 0.2), "runs": int}
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=1, threads_per_worker=3, **local) as client,
        pytest.warns(stzoo.FitWarning, match="'deadly' failed.*KilledWorker"),
    ):
        outcomes = run_jobs(jobs, client.get_executor(), "The fit")
    assert outcomes.values == {"waits": None, "runs": 0}


class FirstNeverEnds(Executor):
    def submit(self, function, job):
        future = Future()
        if job is not float:
            future.set_result(function(job))
        return future


def test_ctrl_c_keeps_what_finished_behind_a_slow_job():
    heard = []

    def interrupt_once(name, value):
        heard.append(name)
        if len(heard) == 1:
            raise KeyboardInterrupt

    jobs = {"slow": float, "b": str, "a": int}
    with pytest.warns(stzoo.FitWarning, match="Interrupted after 2 of 3"):
        outcomes = run_jobs(jobs, FirstNeverEnds(), "The fit", interrupt_once)
    assert list(outcomes.values.items()) == [("b", ""), ("a", 0)]
    assert set(heard[1:]) == {"a", "b"}


def draws_on(cores):
    fit = model_of("STM").fit(**RUN | {"cores": cores}, progressbar=False)
    return fit["posterior"]["mu"].to_numpy().tolist()


def test_two_cores_in_a_worker_that_may_start_no_process():
    expected = draws_on(1)
    with multiprocessing.Pool(1) as daemonic:
        assert daemonic.apply(draws_on, [2]) == expected


def test_a_failed_fit_is_named_and_the_others_are_kept(monkeypatch):
    fit = stzoo.STM.fit

    def fails_without_memory(model, **settings):
        if model.priors["phi"] == 0:
            raise FloatingPointError("overflow")
        return fit(model, **settings)

    monkeypatch.setattr(stzoo.STM, "fit", fails_without_memory)
    swaps = {"broken": {"phi": 0}, "sound": {"phi": 0.5}}
    with pytest.warns(stzoo.FitWarning, match="'broken' failed"):
        found = stzoo.sensitivity(model_of("STM"), swaps, **RUN)
    assert list(found.fits) == ["baseline", "sound"]
    assert found.failures == {"broken": "FloatingPointError: overflow"}
