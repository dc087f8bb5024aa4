"""A progress bar on standard error that needs no widgets in a notebook.

A terminal or a notebook redraws one line. A log cannot, so it gets a new line now and then.
"""

import datetime
import sys
import time
from contextlib import suppress

_WIDTH = 24
_SECONDS_BETWEEN_REDRAWS = 0.2
_SECONDS_BETWEEN_LINES = 30


def _duration(seconds: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=round(seconds))


class Progress:
    """Of work on ``total`` things, which ``unit`` names in the plural."""

    def __init__(self, total: int, unit: str, shown: bool) -> None:
        self._total = total
        self._unit = unit
        self._shown = shown and sys.stderr is not None
        self._redraws = self._shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._pause = _SECONDS_BETWEEN_REDRAWS if self._redraws else _SECONDS_BETWEEN_LINES
        self._began = time.monotonic()
        self._due = self._began if self._redraws else self._began + self._pause
        self._last_length = 0

    def _line(self, done: int, failed: int, seconds: float, last: bool) -> str:
        bar = "#" * (_WIDTH * done // self._total)
        line = f"[{bar:<{_WIDTH}}] {done:,} of {self._total:,} {self._unit}"
        if failed:
            line += f", {failed:,} failed"
        if last:
            line += f", in {_duration(seconds)}"
        elif done:
            line += f", {_duration(seconds * (self._total / done - 1))} left"
        return line

    def show(self, done: int, failed: int = 0, last: bool = False) -> None:
        """Call it as often as is handy. The ``last`` call is always shown, and ends the line."""
        now = time.monotonic()
        if not self._shown or (now < self._due and not last):
            return
        self._due = now + self._pause
        line = self._line(done, failed, now - self._began, last)
        text = f"\r{line:<{self._last_length}}" if self._redraws else line
        ending = "" if self._redraws and not last else "\n"
        self._last_length = len(line)
        with suppress(OSError):  # nobody is listening, which is no reason to lose the work
            print(text + ending, end="", file=sys.stderr, flush=True)
