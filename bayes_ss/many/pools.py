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
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from bayes_ss.errors import ModelError
from bayes_ss.many.machine import ONE_THREAD

if TYPE_CHECKING:
    from distributed import Client
    from loky import ProcessPoolExecutor

    from bayes_ss.workflows.splits import ModelOrRule

_IDLE_SECONDS = 300


class PendingBatch(Protocol):
    """A future of loky's or of Dask's."""

    def result(self) -> Any: ...

    def add_done_callback(self, callback: Callable[[Self], object], /) -> None: ...


class _IdleWorkers(NamedTuple):
    """Those of the last run. They keep the modules that they imported, and Numba's settings."""

    executor: "ProcessPoolExecutor"
    setting: tuple[object, ...]  # that they began in
    edit_times: dict[str, float | None]  # of the modules whose models they have fitted


_idle: list[_IdleWorkers] = []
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


def _edited_at(module: str) -> float | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    return os.path.getmtime(file) if file and os.path.exists(file) else None


class LocalPool:
    """The workers wait a while for another run, which then need not load the kernels again."""

    attempts = 2  # for a series alone, before it is blamed for a death
    batch_seconds = 0.5

    def __init__(self, workers: int | None, model: "ModelOrRule") -> None:
        from loky import cpu_count

        self.workers: int = workers or cpu_count()
        self._environment = os.environ | ONE_THREAD
        caches = {name: value for name, value in os.environ.items() if "NUMBA" in name}
        self._setting = (self.workers, os.getcwd(), list(sys.path), caches)
        self._module: str = getattr(model, "__module__", "")
        self._edited = _edited_at(self._module)
        self._executor: ProcessPoolExecutor | None = None
        self._edit_times: dict[str, float | None] = {}
        if _idle:
            idle = _idle.pop()
            self._executor = idle.executor
            self._edit_times = idle.edit_times
            is_stale = idle.edit_times.get(self._module, self._edited) != self._edited
            if is_stale or idle.setting != self._setting:
                self._stop()

    def _stop(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        self._executor = None
        self._edit_times = {}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> PendingBatch:
        from loky import ProcessPoolExecutor

        self._executor = self._executor or ProcessPoolExecutor(
            self.workers,
            timeout=_IDLE_SECONDS,
            initializer=_start_worker,
            env=ONE_THREAD,
        )
        try:
            future: PendingBatch = self._executor.submit(
                _call, self._environment, function, *arguments
            )
        except BrokenExecutor:
            self._stop()
            return self.submit(function, *arguments)
        return future

    def result(self, future: PendingBatch) -> Any:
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

    def close(self, unfinished: list[PendingBatch]) -> None:
        if unfinished or _idle or not self._executor:
            self._stop()
        else:
            edit_times = self._edit_times | {self._module: self._edited}
            _idle.append(_IdleWorkers(self._executor, self._setting, edit_times))


def require_client(client: "Client") -> None:
    distributed = sys.modules.get("distributed")  # whoever has a client has imported it
    if distributed is None or not isinstance(client, distributed.Client):
        raise ModelError(
            f"client must be a dask.distributed.Client, not a {type(client).__name__}. Make one "
            "with Client(address) or Client(cluster)."
        )
    if client.asynchronous or client.status != "running":
        raise ModelError("client must be connected, and not asynchronous. Make a new Client.")


class ClusterPool:
    """The workers of a Dask cluster."""

    attempts = 1  # Dask gives up a task only after several deaths
    batch_seconds = 1.0

    def __init__(self, client: "Client") -> None:
        threads = client.nthreads()
        self._client = client
        self._count = len(threads)
        self._counted_at = time.monotonic()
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
            self._count = len(self._client.nthreads())
            self._counted_at = time.monotonic()
        return max(1, self._count)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> PendingBatch:
        return self._client.submit(function, *arguments, pure=False)

    def result(self, future: PendingBatch) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise WorkerDiedError from error

    def require_working(self) -> None:
        """A cluster may be waiting for workers, which is no fault."""

    def close(self, unfinished: list[PendingBatch]) -> None:
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)
