"""Every writer on a disk that fails part-way: a limit on the size of files, or a full one."""

import errno
import os
import subprocess
import tempfile
from contextlib import contextmanager

import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.atomic import Changes
from bayes_ss.cli import main
from bayes_ss.many.batches import Run
from tests.many.cases import walks
from tests.models import LEVEL

resource = pytest.importorskip("resource")
PAGE = 4096
NO_ROOM = "File too large|No space left"


class SizeLimit:
    def __init__(self, folder):
        self.folder = folder

    @contextmanager
    def leaving(self, room):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


class SmallDisk:
    def __init__(self, mount):
        self.folder, self._filler = mount / "work", mount / "filler"
        self.folder.mkdir()

    @contextmanager
    def leaving(self, room):
        space = os.statvfs(self.folder)
        self._filler.write_bytes(bytes(space.f_bavail * space.f_frsize - room))
        try:
            yield
        finally:
            self._filler.unlink()


@pytest.fixture(params=["size limit", "full disk"])
def disk(request, tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    if request.param == "size limit":
        yield SizeLimit(folder)
        return
    try:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder], check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("This user cannot mount a file system.")
    yield SmallDisk(folder)
    subprocess.run(["umount", folder], check=True)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_save(disk, nile):
    fit, path = LEVEL.fit(nile), disk.folder / "fit.nc"
    fit.save(path)
    before = contents(disk.folder)
    for room in range(0, path.stat().st_size - PAGE, PAGE):
        for target in (path, disk.folder / "new.nc"):
            with pytest.raises(OSError, match=NO_ROOM) as caught, disk.leaving(room):
                fit.save(target)
            assert caught.value.filename == str(target)
            assert contents(disk.folder) == before
    assert bs.load(path).params == fit.params


@pytest.mark.parametrize("failing", ["forecast.csv", "fit.nc"])
def test_the_command_line(disk, nile, tmp_path, capsys, monkeypatch, failing):
    monkeypatch.setattr("bayes_ss.report.figures.svg", lambda figure: b"<svg/>")
    nile.iloc[:15].to_csv(tmp_path / "nile.csv", index_label="date")
    command = ["fit", str(tmp_path / "nile.csv"), "--model", "level + irregular", "--method", "mle"]
    out = disk.folder / "out"
    assert main([*command, "--out", str(out)]) == 0
    before = contents(disk.folder)
    tables = sum(-(-path.stat().st_size // PAGE) for path in out.glob("*.csv"))
    room = 0 if failing == "forecast.csv" else tables * PAGE
    for target in (out, disk.folder / "new" / "deeper"):
        with disk.leaving(room):
            status = main([*command, "--horizon", "2", "--out", str(target)])
        assert status == 1
        assert f"{target / failing} cannot be written" in capsys.readouterr().err
        assert contents(disk.folder) == before


@pytest.mark.parametrize("change", ["removed", "edited"])
def test_the_folder_of_fit_many(disk, monkeypatch, change):
    def fit(series):
        return bs.fit_many(LEVEL, series, steps=300, out=disk.folder, workers=1, progressbar=False)

    def results():
        found = contents(disk.folder)
        del found[disk.folder / "bayes_ss.json"]  # it says that a run has begun
        return found

    # All in one file, however slow the machine, so that a change to one series rewrites the rest.
    write = Run._write
    monkeypatch.setattr(Run, "_write", lambda run, now=False: now and write(run, now))
    series = walks(6)
    fit(series)
    before = results()
    if change == "removed":
        del series["s05"]
    else:
        series["s05"] = series["s05"] + 1
    with pytest.raises(OSError, match=NO_ROOM), disk.leaving(PAGE):
        fit(series)
    assert results() == before
    assert fit(series).reused == 5


def test_the_scratch_file_of_fit_many(disk, tmp_path, monkeypatch):
    series = pd.concat(walks(20), names=["shop", "date"]).rename("sales")
    series.reset_index().to_parquet(tmp_path / "long.parquet")
    monkeypatch.setattr(tempfile, "tempdir", str(disk.folder))
    with pytest.raises(OSError, match=NO_ROOM) as caught, disk.leaving(PAGE):
        bs.fit_many(LEVEL, tmp_path / "long.parquet", workers=1, progressbar=False)
    assert caught.value.filename == str(disk.folder)
    assert not contents(disk.folder)


def test_a_lack_of_space_that_shows_only_at_the_last_file(tmp_path, monkeypatch):
    outcomes = iter([None, OSError(errno.ENOSPC, "No space left on device")])

    def fsync(descriptor):
        if error := next(outcomes):
            raise error

    def change():
        with Changes() as changes:
            changes.remove(tmp_path / "stale")
            changes.write(tmp_path / "table", b"new")
            changes.write(tmp_path / "report", b"new")

    for name in ("stale", "table", "report"):
        (tmp_path / name).write_text("old")
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"No space.*report"):
        change()
    assert contents(tmp_path) == before
