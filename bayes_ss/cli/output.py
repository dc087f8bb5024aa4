"""The output folder. Its files appear together and whole, and only replace earlier results."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_ss.atomic import Changes, require_replaceable
from bayes_ss.errors import DataError
from bayes_ss.report.markup import GENERATOR

# How each kind of file starts when this program wrote it.
_OWN_STARTS = {
    ".csv": re.compile(rb"(\xef\xbb\xbf)?(date|step),[^\n]*sd[^\n]*lower[^\n]*upper"),
    ".html": re.compile(rb"(?s).{0,100}" + re.escape(GENERATOR.encode())),
    ".nc": re.compile(rb"\x89HDF"),
    ".png": re.compile(rb"(?s)\x89PNG.{0,100}Matplotlib"),
}


def _is_earlier_result(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_OWN_STARTS[path.suffix].match(file.read(100_000)))


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make the folder and its parents, and remove the new ones if they end up empty."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise


def _stage(changes: Changes, path: Path, content: bytes) -> None:
    try:
        changes.write(path, content)
    except OSError as error:
        raise DataError(
            f"{path} cannot be written ({error.strerror}), so no file was changed. Free some "
            "space, or choose another --out."
        ) from None


class OutputFolder:
    """Made before any long work, so that a folder that cannot be used is refused at once."""

    def __init__(
        self, path: Path, names: Iterable[str], inputs: Iterable[str | Path | None] = ()
    ) -> None:
        self.path = Path(os.path.expanduser(path))
        self.names = list(names)
        sources = [os.path.expanduser(source) for source in inputs if source]
        self._sources = [source for source in sources if os.path.exists(source)]
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise DataError(f"{nearest} is not a folder. Choose another --out.")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise DataError(
                f"Nothing can be written in {nearest} ({error.strerror}). Choose another --out."
            ) from None
        self._require_replaceable()

    def _require_replaceable(self) -> None:
        for name in self.names:
            path = self.path / name
            if path.exists() and any(map(path.samefile, self._sources)):
                raise DataError(
                    f"{path} is an input, and would be overwritten. Choose another --out."
                )
            if path.exists() and not _is_earlier_result(path):
                raise DataError(
                    f"{path} was not written by bayes-ss, and would be overwritten. Move it, or "
                    "choose another --out."
                )
            require_replaceable(path)

    def write(self, contents: Mapping[str, bytes]) -> list[str]:
        """An earlier result with no successor is removed: it would pass for part of this one."""
        self._require_replaceable()
        with _made(self.path), Changes() as changes:
            for name in self.names:
                if name in contents:
                    _stage(changes, self.path / name, contents[name])
                else:
                    changes.remove(self.path / name)
        return [name for name in self.names if name in contents]
