"""Change files so that an interruption or a full disk leaves the old ones whole.

Contents are given as bytes, so that only this module meets a failing disk. A library that writes
for itself may not survive one: HDF5 ends the process with a segmentation fault.
"""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def blaming(path: str | Path) -> Iterator[None]:
    """A failed write names no file, or a temporary one. Name one that the user knows."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def require_replaceable(path: Path) -> None:
    """Refuse a folder, a device or a read-only file, which a rename might replace all the same."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder. Name a file in it", str(path))
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "This file may not be replaced", str(path))


class Changes:
    """Writes and removals that take effect in order, once every new file is on the disk.

    If the ``with`` block raises, none takes effect.
    """

    def __init__(self) -> None:
        self._steps: list[tuple[Path, Path | None]] = []  # each file, and what takes its place

    def write(self, path: Path, content: bytes) -> None:
        require_replaceable(path)
        target = path.resolve()  # a link stays a link
        temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.partial")
        with blaming(path), open(temporary, "xb") as file:
            self._steps.append((target, temporary))
            if target.exists():
                shutil.copymode(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # some file systems report a lack of space only here

    def remove(self, path: Path) -> None:
        self._steps.append((path, None))

    def _apply(self) -> None:
        for target, temporary in self._steps:
            if temporary is None:
                target.unlink(missing_ok=True)
            else:
                os.replace(temporary, target)

    def __enter__(self) -> "Changes":
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if failure is None:
                self._apply()
        finally:
            for _, temporary in self._steps:
                if temporary is not None:
                    temporary.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    """The file has either its old contents or the new, whatever happens."""
    with Changes() as changes:
        changes.write(path, content)
