"""Run one command, and turn whatever stops it into a line and an exit status."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator, Sequence

from bayes_ss.cli.arguments import UsageError, parser
from bayes_ss.cli.console import Console
from bayes_ss.errors import DataError, ModelError
from bayes_ss.messages import message_of

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports these signals
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _print(text: str) -> int:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Python would otherwise fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        raise
    return 0


def _complaint(error: Exception) -> str:
    if isinstance(error, DataError | ModelError | UsageError):
        return message_of(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'The output'}: {error.strerror or error}."
    if isinstance(error, MemoryError):
        return "Memory ran out. Use --method mle, fewer --draws, a shorter --horizon or fewer rows."
    if sys.flags.dev_mode:
        raise error
    return (
        f"This is a fault in bayes-ss ({type(error).__name__}: {error}). To report it, run again "
        "with PYTHONDEVMODE=1 for the details."
    )


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Importing and compiling make millions of lasting objects, which each collection visits."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_collecting_seldom()
def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in ``argv``, or else in ``sys.argv``, and return its exit status."""
    console = Console()
    try:
        arguments = parser().parse_args(argv)
        # Standard output is for the result alone, whatever a library prints on the way.
        with console.listening(), contextlib.redirect_stdout(sys.stderr):
            text = arguments.run(arguments, console)
        return _print(text)
    except (KeyboardInterrupt, Exception) as error:
        if console.interrupted or not isinstance(error, Exception):
            console.say("bayes-ss: interrupted.")
            return _INTERRUPTED
        console.error(_complaint(error))
        return 2 if isinstance(error, UsageError) else 1
