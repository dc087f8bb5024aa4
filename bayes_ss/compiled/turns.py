"""Let several processes fill one cache of kernels, with each kernel compiled by only one.

A process that needs a kernel which another is compiling waits, and then reads it from the cache.
Locks are taken from caller to callee, and no kernel calls itself, so no two wait for each other.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numba.core.compiler_lock import global_compiler_lock

_lock_folders: list[Path] = []


@contextmanager
def sharing_compilation(folder: Path) -> Iterator[None]:
    """Take turns with every process that names the same folder."""
    _lock_folders.append(folder)
    try:
        yield
    finally:
        _lock_folders.remove(folder)


@contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Hold this from looking in the cache until the kernel is stored there."""
    if not _lock_folders:
        yield
        return
    import filelock

    # Numba's lock comes first, or two threads could each hold the one that the other needs.
    with global_compiler_lock, filelock.FileLock(_lock_folders[-1] / f"{name}.lock"):
        yield
