"""The processes that do the work: loky's on this machine, or those of a Dask cluster."""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any

from bayes_ss.errors import ModelError
from bayes_ss.many.machine import ONE_THREAD

_IDLE_SECONDS = 300
_idle: list[tuple[Any, Any]] = []  # the last run's workers, and the setting that they began in
atexit.register(_idle.clear)  # loky cannot let go of them once modules are being torn down


class WorkerDiedError(Exception):
    """Perhaps of this task, and perhaps of another."""


def _leave_with_parent() -> None:
    """A parent that is killed cannot stop its workers."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    if parent.sentinel is not None:  # on Windows, where an orphan keeps its dead parent's id
        parent.join()
    else:  # elsewhere loky gives nothing to wait on, but an orphan gets a new parent
        while os.getppid() == parent.pid:
            time.sleep(1)
    os._exit(1)


def _start_worker() -> None:
    from loky import process_executor

    threading.Thread(target=_leave_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops them
    # loky would take PyMC and compiled code for a leak, and start the worker afresh.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize


def _call(environment: dict[str, str], function: Callable[..., Any], *arguments: Any) -> Any:
    """A worker of an earlier run must see the variables that have been set since."""
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)
    return function(*arguments)


def _edited_at(model: Any) -> float | None:
    file = getattr(sys.modules.get(getattr(model, "__module__", "")), "__file__", None)
    return os.path.getmtime(file) if file and os.path.exists(file) else None


class LocalPool:
    """The workers wait a while for another run, which then need not load the kernels again."""

    attempts = 2  # for a series alone, before it is blamed for a death
    batch_seconds = 0.5

    def __init__(self, workers: int | None, model: Any) -> None:
        from loky import cpu_count

        self.workers: int = workers or cpu_count()
        self._environment = os.environ | ONE_THREAD
        # Workers keep the modules that they have imported, and Numba's settings.
        caches = {name: value for name, value in os.environ.items() if "NUMBA" in name}
        self._setting = self.workers, os.getcwd(), list(sys.path), caches
        self._edit = getattr(model, "__module__", None), _edited_at(model)
        self._executor: Any = None
        self._edits: dict[Any, Any] = {}
        if _idle:
            (setting, self._edits), self._executor = _idle.pop()
            name, edited = self._edit
            if setting != self._setting or self._edits.get(name, edited) != edited:
                self._stop()

    def _stop(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        self._executor, self._edits = None, {}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        self._executor = self._executor or ProcessPoolExecutor(
            self.workers,
            timeout=_IDLE_SECONDS,
            initializer=_start_worker,
            env=ONE_THREAD,
        )
        try:
            future: Future[Any] = self._executor.submit(
                _call, self._environment, function, *arguments
            )
        except BrokenExecutor:
            self._stop()
            return self.submit(function, *arguments)
        return future

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise WorkerDiedError from error

    def require_working(self) -> None:
        """Workers that cannot even start would otherwise be blamed on each series in turn."""
        for _ in range(self.attempts):  # one may have been killed while it was idle
            with suppress(BrokenExecutor):
                self.submit(os.getpid).result()
                return
        raise RuntimeError("The worker processes cannot start. See what they printed.")

    def close(self, unfinished: list[Any]) -> None:
        if unfinished or _idle or not self._executor:
            self._stop()
        else:
            _idle.append(((self._setting, self._edits | dict([self._edit])), self._executor))


def require_client(client: Any) -> None:
    if not all(hasattr(client, name) for name in ("submit", "nthreads", "as_current")):
        raise ModelError(
            f"client must be a dask.distributed.Client, not a {type(client).__name__}. Make one "
            "with Client(address) or Client(cluster)."
        )
    if client.asynchronous or client.status != "running":
        raise ModelError("client must be connected, and not asynchronous. Make a new Client.")


class ClusterPool:
    attempts = 1  # Dask gives up a task only after several deaths
    batch_seconds = 1.0

    def __init__(self, client: Any) -> None:
        threads = client.nthreads()
        self._client, self._count, self._counted_at = client, len(threads), time.monotonic()
        if max(threads.values(), default=1) > 1:
            warnings.warn(
                "A worker fits one series at a time, so its other threads will be idle. Start "
                "a worker for each core, with threads_per_worker=1 or --nthreads 1.",
                stacklevel=3,
            )

    @property
    def workers(self) -> int:
        """Workers may come and go."""
        if time.monotonic() > self._counted_at + 2:
            self._count, self._counted_at = len(self._client.nthreads()), time.monotonic()
        return max(1, self._count)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise WorkerDiedError from error

    def require_working(self) -> None:
        """A cluster may be waiting for workers, which is no fault."""

    def close(self, unfinished: list[Any]) -> None:
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)
