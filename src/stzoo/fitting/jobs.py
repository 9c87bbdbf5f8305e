"""Many fits through any `concurrent.futures.Executor`, where one's failure loses no other."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from stzoo.errors import OWN_WARNINGS, FitWarning, InputError, Interrupted, warn

Value = TypeVar("Value")
_Report = tuple[Any, list[tuple[str, type[Warning]]]]

# PyTensor's settings and Python's warning filters are global, so a process fits one at a time.
_ONE_AT_A_TIME = threading.RLock()


@dataclass
class Outcomes(Generic[Value]):
    """By name, in the jobs' own order."""

    values: dict[Any, Value] = field(default_factory=dict)
    errors: dict[Any, Exception] = field(default_factory=dict)

    @property
    def failures(self) -> dict[Any, str]:
        return {name: f"{type(error).__name__}: {error}" for name, error in self.errors.items()}


def fit_settings(executor: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, over what suits one fit of many."""
    if executor is not None and not isinstance(executor, Executor):
        cure = " Of a Dask client, pass client.get_executor()." * hasattr(executor, "get_executor")
        raise InputError(f"executor must be a concurrent.futures.Executor.{cure}")
    return {"progressbar": False} | ({"cores": 1} if executor else {}) | dict(given)


def run_jobs(
    jobs: Mapping[Any, Callable[[], Value]],
    executor: Executor | None,
    what: str,
    on_done: Callable[[Any, Value], None] = lambda name, value: None,
) -> Outcomes[Value]:
    """Failures, and the jobs' own warnings, are warned of by `what` and name.

    If no job succeeds, the first one's error is raised.
    """
    outcomes: Outcomes[Value] = Outcomes()
    futures = {name: _submit(executor, job) for name, job in jobs.items()} if executor else {}
    try:
        for name, job in jobs.items():
            try:
                value, notices = _wait(futures[name], job) if executor else _run(job)
            except Exception as error:  # whatever stops one fit must not stop the rest
                outcomes.errors[name] = error
                continue
            outcomes.values[name] = value
            on_done(name, value)
            for message, category in notices:
                warn(f"{what} {name!r}: {message}", category)
    except KeyboardInterrupt:
        if not outcomes.values:
            raise
        warn(
            f"Interrupted after {len(outcomes.values)} of {len(jobs)} fits, which are kept.",
            Interrupted,
        )
    finally:
        for future in futures.values():
            future.cancel()
    for name, failure in outcomes.errors.items():
        if not outcomes.values:
            failure.add_note(f"Every fit failed. This is the error of {what.lower()} {name!r}.")
            raise failure
        warn(f"{what} {name!r} failed, and is left out. {outcomes.failures[name]}", FitWarning)
    return outcomes


def _submit(executor: Executor, job: Callable[[], Any]) -> "Future[_Report]":
    try:
        return executor.submit(_run, job)
    except BrokenExecutor as error:
        lost: Future[_Report] = Future()
        lost.set_exception(error)
        return lost


def _wait(future: "Future[_Report]", job: Callable[[], Any]) -> _Report:
    """Dask reruns a dead worker's job, but a process pool gives up on all of its jobs."""
    try:
        return future.result()
    except BrokenExecutor:
        # In a process of its own, as this may be the job that killed the worker.
        with ProcessPoolExecutor(1) as spare:
            return spare.submit(_run, job).result()


def _run(job: Callable[[], Any]) -> _Report:
    with _ONE_AT_A_TIME, quiet(), warnings.catch_warnings(record=True) as caught:
        for category in OWN_WARNINGS:
            warnings.simplefilter("always", category)
        value = job()
    ours = [x for x in caught if x.category in OWN_WARNINGS]
    if any(x.category is Interrupted for x in caught):
        raise KeyboardInterrupt  # PyMC swallowed it, and the next fit would start
    return value, [(str(x.message), x.category) for x in ours]


@contextmanager
def quiet() -> Iterator[None]:
    """PyMC would announce each fit."""
    logger = logging.getLogger("pymc.sampling.mcmc")

    def is_serious(record: logging.LogRecord) -> bool:
        return record.levelno > logging.WARNING

    logger.addFilter(is_serious)
    try:
        yield
    finally:
        logger.removeFilter(is_serious)
