"""Where the results of a run go: memory, or a folder that a later run continues.

``docs/many-series.md`` describes the folder's format. Only the calling process writes to it, so
the workers of a cluster need no shared disk, and a task that runs twice is still written once.
"""

import json
import os
import re
import weakref
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pyarrow as pa
from pyarrow import parquet

from bayes_ss.atomic import Changes, write_whole
from bayes_ss.errors import DataError, ModelError
from bayes_ss.many.records import COUNTS, NO_ROWS, PartTables, only
from bayes_ss.version import __version__

FORMAT = 1
MANIFEST = "bayes_ss.json"
_TABLES = [*COUNTS, "series"]  # in the order of writing: a part counts once it has its series
_OWN = re.compile(r"bayes_ss-(\d{6,})\.parquet")
_UNFINISHED = re.compile(r"\.bayes_ss(-\d{6,}\.parquet|\.json)\.[0-9a-f]{12}\.partial")
_DAMAGE = (OSError, KeyError, ValueError, pa.ArrowException)
# Results of this process that have yet to read their folder.
_readers: "weakref.WeakKeyDictionary[Finished, Path]" = weakref.WeakKeyDictionary()


class StoredSeries(NamedTuple):
    """What a folder has for one series."""

    part: int
    fingerprint: str
    converged: bool | None


def _held_in(number: int, series: pa.Table) -> dict[str, StoredSeries]:
    columns = (series[name].to_pylist() for name in ("key_text", "fingerprint", "converged"))
    return {text: StoredSeries(number, *rest) for text, *rest in zip(*columns, strict=True)}


class MemoryStore:
    """The results of a run that has no output folder."""

    def __init__(self) -> None:
        self._parts: list[PartTables] = []

    def add(self, part: PartTables) -> None:
        self._parts.append(part)

    def parts(self, names: Iterable[str]) -> list[PartTables]:
        return self._parts


def _file(folder: Path, name: str, number: int) -> Path:
    return folder / name / f"bayes_ss-{number:06d}.parquet"


def _read(file: Path) -> pa.Table:
    with parquet.ParquetFile(file, page_checksum_verification=True) as opened:
        return opened.read(use_threads=False)


def _as_parquet(table: pa.Table) -> bytes:
    stream = pa.BufferOutputStream()
    parquet.write_table(table, stream, write_page_checksum=True)
    return bytes(stream.getvalue())


def _read_part(folder: Path, number: int, names: Iterable[str] = tuple(COUNTS)) -> PartTables:
    """Its series, and the tables named. One with no rows has no file."""
    part = {"series": _read(_file(folder, "series", number))}
    for name in names:
        count = np.sum(part["series"][COUNTS[name]].to_numpy())
        part[name] = _read(_file(folder, name, number)) if count else NO_ROWS[name]
        if len(part[name]) != count:
            raise ValueError(f"Part {number} of {name} has the wrong length.")
    return part


def _numbers_in(folder: Path) -> list[int]:
    return sorted(int(m[1]) for m in map(_OWN.fullmatch, os.listdir(folder)) if m)


def _checksum(fingerprints: Iterable[str]) -> int:
    return sum(int(text, 16) for text in fingerprints)


class Finished:
    """The results in a folder as a run left them, read when they are asked for."""

    def __init__(self, path: Path, numbers: list[int], checksum: int) -> None:
        self._path = path
        self._numbers = numbers
        self._checksum = checksum
        self._parts: list[PartTables] | None = None
        _readers[self] = path

    def parts(self, names: Iterable[str]) -> list[PartTables]:
        if self._parts is not None:
            return self._parts
        with suppress(*_DAMAGE):
            parts = [_read_part(self._path, number, names) for number in self._numbers]
            marks = (mark for part in parts for mark in part["series"]["fingerprint"].to_pylist())
            if _checksum(marks) == self._checksum:
                return parts
        raise DataError(
            f"The files in {self._path} have changed since this result was made. Call fit_many "
            "again."
        )

    def take_in(self) -> None:
        """Before another run changes the files."""
        del _readers[self]
        with suppress(DataError):
            self._parts = self.parts(COUNTS)


class FolderStore:
    """Held by one run at a time. At no moment do its files hold a series twice."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"out must name a folder, not be {path!r}.")
        if "://" in str(path):
            raise ModelError("out must be a folder on this machine. Copy it afterwards.")
        self.path = Path(path).expanduser().resolve()
        self.earlier = self._manifest()
        self.held: dict[str, StoredSeries] = {}  # by the text of the key
        self._last = 0

    def _manifest(self) -> dict[str, Any]:
        file = self.path / MANIFEST
        if self.path.exists() and not self.path.is_dir():
            raise DataError(f"{self.path} is not a folder. Choose another for the output.")
        if not file.exists():
            return {}
        try:
            found: dict[str, Any] = json.loads(file.read_bytes())
            newer = found["bayes_ss_folder_format"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise DataError(
                f"{file} was not written by bayes_ss, or is damaged. Move it, or choose another "
                "folder for the output."
            ) from None
        if newer:
            raise DataError(
                f"{self.path} has format {found['bayes_ss_folder_format']}, which is newer than "
                f"the {FORMAT} that bayes_ss {__version__} reads. Upgrade bayes_ss."
            )
        return found

    def __enter__(self) -> "FolderStore":
        try:
            for name in _TABLES:
                (self.path / name).mkdir(parents=True, exist_ok=True)
            # The system frees it when its holder dies, so a killed run leaves no lock behind.
            self._lock = filelock.FileLock(self.path / ".bayes_ss.lock", timeout=0)
            self._lock.acquire()
        except filelock.Timeout:
            raise DataError(
                f"Another run is writing to {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise DataError(
                f"Nothing can be written in {self.path} ({error.strerror}). Choose another "
                "folder for the output."
            ) from None
        return self

    def __exit__(self, *details: object) -> None:
        self._lock.release()

    def _describe(self, **facts: Any) -> None:
        self._facts = {"bayes_ss_folder_format": FORMAT, "bayes_ss_version": __version__} | facts
        write_whole(self.path / MANIFEST, (json.dumps(self._facts, indent=2) + "\n").encode())

    def _whole(self, number: int) -> dict[str, StoredSeries]:
        """The series of a part; none if a run was stopped while writing it, or it is damaged."""
        try:
            return _held_in(number, _read_part(self.path, number)["series"])
        except (PermissionError, MemoryError):
            raise
        except _DAMAGE:
            return {}

    def begin(self, texts: Iterable[str], **facts: Any) -> None:
        """Find what earlier runs finished, and drop whatever is not among these keys."""
        self._describe(**facts, complete=False)
        for folder in (self.path, *(self.path / name for name in _TABLES)):
            for name in filter(_UNFINISHED.fullmatch, os.listdir(folder)):
                (folder / name).unlink()
        for number in sorted({n for name in _TABLES for n in _numbers_in(self.path / name)}):
            self._last = number
            found = self._whole(number)
            if found and self.held.keys().isdisjoint(found):
                self.held |= found
            else:
                with Changes() as changes:
                    self._remove(changes, number, _TABLES)
        if self.held:
            gone = self.held.keys() - texts
            with Changes() as changes:
                self._drop(changes, gone)
            for text in gone:
                del self.held[text]

    def _remove(self, changes: Changes, number: int, names: list[str]) -> None:
        for name in reversed(names):
            changes.remove(_file(self.path, name, number))

    def _write(self, changes: Changes, number: int, part: PartTables) -> None:
        for name in _TABLES:
            file = _file(self.path, name, number)
            if len(part[name]):
                changes.write(file, _as_parquet(part[name]))
            else:  # its dates would have no type, which misleads other readers
                changes.remove(file)

    def _before_changing(self) -> None:
        for reader in [reader for reader, path in _readers.items() if path == self.path]:
            reader.take_in()

    def _drop(self, changes: Changes, texts: Iterable[str]) -> None:
        leaving = defaultdict(set)
        for text in texts:
            leaving[self.held[text].part].add(text)
        for number, gone in leaving.items():
            self._before_changing()
            part = _read_part(self.path, number)
            kept = np.array([text not in gone for text in part["series"]["key_text"].to_pylist()])
            self._remove(changes, number, ["series"] if kept.any() else _TABLES)
            if kept.any():
                self._write(changes, number, only(part, kept))

    def add(self, part: PartTables) -> None:
        self._last += 1
        coming = _held_in(self._last, part["series"])
        with Changes() as changes:  # earlier results leave only once their successors are written
            self._drop(changes, [text for text in coming if text in self.held])
            self._write(changes, self._last, part)
        self.held |= coming

    def finish(self) -> Finished:
        self._describe(**self._facts | {"complete": True})
        numbers = sorted({held.part for held in self.held.values()})
        checksum = _checksum(held.fingerprint for held in self.held.values())
        return Finished(self.path, numbers, checksum)
