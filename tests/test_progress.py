import sys

from bayes_ss.progress import Progress


def test_a_log_gets_only_the_last_line_of_short_work(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    progress = Progress(4, "series", shown=True)
    progress.show(2)
    progress.show(4, failed=1, last=True)
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"[{'#' * 24}] 4 of 4 series, 1 failed, in 0:00:")


def test_a_terminal_redraws_one_line(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress = Progress(4, "draws", shown=True)
    progress.show(2)
    progress.show(4, last=True)
    _, half, whole = capsys.readouterr().err.split("\r")
    assert "2 of 4 draws" in half
    assert half.endswith(" left")
    assert whole.endswith("\n")


def test_nothing_is_shown_unless_asked(capsys):
    Progress(4, "series", shown=False).show(4, last=True)
    assert not capsys.readouterr().err
