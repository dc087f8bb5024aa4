"""How the workers of one machine share its cores and its cache of compiled kernels."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import filelock
import llvmlite.binding
import numba
from threadpoolctl import threadpool_limits

from bayes_ss.many.fingerprints import fingerprint
from bayes_ss.tape.kernels.interpreter import run_tape

ONE_THREAD = dict.fromkeys(
    [
        "BAYES_SS_THREADS",
        "MKL_NUM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "RAYON_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ],
    "1",
)
_LONGEST_WAIT = 300  # seconds, after which a worker compiles for itself
_one_at_a_time = threading.Lock()
_compiled: set[str] = set()


@contextmanager
def on_one_core() -> Iterator[None]:
    """Threads of one process take turns, since warnings and PyTensor belong to the process."""
    with _one_at_a_time, threadpool_limits(1):
        before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
        os.environ.update(ONE_THREAD)
        try:
            yield
        finally:
            for name in ONE_THREAD:
                del os.environ[name]
            os.environ.update(before)


@cache
def _edition() -> str:
    """It changes with whatever makes Numba discard its cache."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return fingerprint(
        [source.stat().st_mtime for source in sources],
        numba.__version__,
        sys.version,
        llvmlite.binding.get_host_cpu_name(),
    )


@contextmanager
def one_compiler(work: str) -> Iterator[None]:
    """The first worker to do this kind of work does it alone. The rest then read its cache.

    A mark beside the cache says that it has been done, so a warm machine never waits.
    """
    folder = None if work in _compiled else run_tape.stats.cache_path  # type: ignore[attr-defined]
    if folder is None:
        yield
        return
    mark = Path(folder, f"bayes_ss-{fingerprint(work, _edition())}.compiled")
    with ExitStack() as held:
        if not mark.exists():
            with suppress(OSError, NotImplementedError):  # a timeout is an OSError
                held.enter_context(filelock.FileLock(Path(folder, "bayes_ss.lock"), _LONGEST_WAIT))
            if mark.exists():
                held.close()
        yield
        _compiled.add(work)
        with suppress(OSError):
            mark.touch()
