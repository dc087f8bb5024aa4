"""What the command says on standard error: progress, warnings and errors, a line each."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayes_ss.cli.wording import as_line, worded
from bayes_ss.errors import ConvergenceWarning, ModelWarning
from bayes_ss.messages import message_of


def cache_folder() -> Path | None:
    """Where Numba keeps the kernels that nearly every model needs; None if nowhere."""
    from bayes_ss.compiled.switch import require_compiler
    from bayes_ss.tape.kernels.interpreter import run_tape

    require_compiler()
    folder = run_tape.stats.cache_path  # type: ignore[attr-defined]
    return Path(folder) if folder else None


def is_first_run() -> bool:
    """Whether the cache of kernels is empty."""
    folder = cache_folder()
    return not (folder and any(folder.glob("*.nbi")))


def with_first_wait(doing: str) -> str:
    """These words, and that the kernels must be compiled if their cache is empty."""
    if not is_first_run():
        return doing
    return f"{doing} The first run compiles the kernels, which may take a minute.".lstrip()


class Console:
    """Says each note and warning once, and keeps them for the report and for ``--json``."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.cautions: list[str] = []  # the warnings that a report does not make by itself
        self.interrupted = False
        self._waiting = True

    def say(self, line: str) -> None:
        if sys.stderr is None:
            return
        try:
            print(line, file=sys.stderr, flush=True)
        except OSError:  # nobody is listening, which is no reason to lose the work
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())

    def note(self, message: str) -> None:
        """Say what was picked on the user's behalf."""
        line = as_line(message)
        if line not in self.notes:
            self.notes.append(line)
            if not self._waiting:
                self.say(line)

    def show_notes(self, doing: str) -> None:
        """Notes wait until the input is known to be good, so that an error stands alone."""
        if self._waiting:
            for line in self.notes:
                self.say(line)
            for line in self.warnings:
                self.say(f"Warning: {line}")
        if doing:
            self.say(doing)
        self._waiting = False

    def warn(self, message: str, in_report: bool = True) -> None:
        for line in map(as_line, worded(message).splitlines()):
            if line and line not in self.warnings:
                self.warnings.append(line)
                if in_report:
                    self.cautions.append(line)
                if not self._waiting:
                    self.say(f"Warning: {line}")

    def error(self, message: str) -> None:
        self.say(f"bayes-ss: {as_line(message)}")

    def require_uninterrupted(self) -> None:
        """The sampler swallows Ctrl-C and returns the draws that it has."""
        if self.interrupted:
            raise KeyboardInterrupt

    def _on_warning(
        self, message: Warning | str, category: type[Warning], *place: Any, **more: Any
    ) -> None:
        if not self.interrupted:
            text = message if isinstance(message, str) else message_of(message)
            self.warn(text, in_report=category is ModelWarning)

    def _on_interrupt(self, *details: Any) -> None:
        self.interrupted = True
        raise KeyboardInterrupt

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Take over warnings and Ctrl-C."""
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("ignore")
            for category in (ModelWarning, ConvergenceWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = self._on_warning
            usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            if usual and threading.current_thread() is threading.main_thread():
                previous = signal.signal(signal.SIGINT, self._on_interrupt)
                stack.callback(signal.signal, signal.SIGINT, previous)
            yield
