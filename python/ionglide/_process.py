"""Finds the program and runs it, with progress, warnings and Ctrl-C."""

import contextlib
import functools
import importlib.metadata
import inspect
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ._errors import Error, IonglideWarning

_PACKAGE = Path(__file__).parent
_NAME = "ionglide.exe" if sys.platform == "win32" else "ionglide"
# Seconds. On Windows a wait with no timeout does not notice Ctrl-C.
_POLL = 0.1

_handler: Callable[[str], object] | None = None


def set_progress(handler: Callable[[str], object] | None) -> None:
    """Send each line of progress to handler; None restores standard error.

    IONGLIDE_PROGRESS=0 in the environment turns progress off.
    """
    global _handler
    _handler = handler


def program() -> str:
    """Return the path of the program that this package runs.

    It is IONGLIDE_PROGRAM if that is set, or else the one that was installed
    with the package, whether or not its folder is on the PATH.
    """
    found = (os.environ.get("IONGLIDE_PROGRAM") or _installed()
             or shutil.which(_NAME))
    if not found:
        raise Error("the ionglide program is missing; install the wheel "
                    "again, or set IONGLIDE_PROGRAM to the program's path")
    return found


@functools.cache
def _installed() -> str | None:
    places = [_PACKAGE.parent / "bin" / _NAME]  # of pip install --target
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        files = importlib.metadata.files("ionglide") or []
        places += [Path(f.locate()) for f in files if f.name == _NAME]
    return next((os.path.normpath(p) for p in places if p.is_file()), None)


def warn(message: str) -> None:
    """Issue a warning, from the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and Path(frame.f_code.co_filename).parent == _PACKAGE:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, IonglideWarning, stacklevel=level)


class Finished(NamedTuple):
    """What a run of the program left."""

    status: int
    stdout: bytes
    warnings: list[str]
    last_words: str  # on standard error, from the failure's message on


class _Listener:
    """Sorts the lines of standard error, and shows those of progress."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        self.warnings: list[str] = []
        self.last_words: list[str] = []
        self._reword = reword
        self._drawn = 0
        # A terminal or a notebook can rewrite a line. A log cannot.
        self._rewrites = "ipykernel" in sys.modules or bool(
            sys.stderr and sys.stderr.isatty())

    def hear(self, line: str) -> None:
        if self.last_words or line.startswith(
                ("ionglide: ", "panic: ", "fatal error: ")):
            self.last_words.append(line)
        elif line.startswith("warning: "):
            self.warnings.append(line.removeprefix("warning: "))
        elif self.warnings and line[:1].isspace():
            self.warnings[-1] += "\n" + line
        elif os.environ.get("IONGLIDE_PROGRESS") != "0":
            (_handler or self._draw)(self._reword(line))

    def _draw(self, line: str) -> None:
        if self._rewrites:
            line = line[:shutil.get_terminal_size().columns - 1]
            self._write("\r" + line.ljust(self._drawn))
            self._drawn = max(self._drawn, len(line))
        else:
            self._write(line + "\n")

    def erase(self) -> None:
        if self._drawn:
            self._write("\r" + " " * self._drawn + "\r")

    @staticmethod
    def _write(text: str) -> None:
        if sys.stderr:  # which pythonw lacks
            print(text, end="", file=sys.stderr, flush=True)


def _start(args: list[str], stdout: int) -> "subprocess.Popen[bytes]":
    # The program stops when its standard input has a byte or ends, as it does
    # if Python is killed. It is kept from the terminal's Ctrl-C, or one could
    # count as two and end it before it had left an instrument safe.
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW  # a console of its own, unseen
    try:
        return subprocess.Popen(
            [program(), *args], stdin=subprocess.PIPE, stdout=stdout,
            stderr=subprocess.PIPE, start_new_session=True,
            creationflags=flags,
            env={**os.environ, "IONGLIDE_STOP_ON_STDIN": "1"})
    except OSError as error:
        raise Error(f"cannot run {program()}: {error}") from error


def _stop(child: "subprocess.Popen[bytes]") -> None:
    """Ask the program to stop, and wait. A second Ctrl-C kills it."""
    try:
        # Closing would not do: a fork of this process may hold the pipe too.
        if child.stdin:
            with contextlib.suppress(OSError):  # if it has ended already
                os.write(child.stdin.fileno(), b"\n")
        while child.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_POLL)
    finally:
        child.kill()
        child.wait()


class _Lines(threading.Thread):
    """Reads a pipe, so that the main thread is free to take Ctrl-C."""

    def __init__(self, pipe: Iterable[bytes]) -> None:
        super().__init__(daemon=True)
        self._pipe = pipe
        self._queue: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        for line in self._pipe:
            self._queue.put(line)
        self._queue.put(b"")

    def __iter__(self) -> Iterator[str]:
        while self.is_alive() or not self._queue.empty():
            with contextlib.suppress(queue.Empty):
                if not (line := self._queue.get(timeout=_POLL)):
                    return
                yield line.decode(errors="replace").rstrip("\r\n")


def execute(args: list[str], reword: Callable[[str], str]) -> Finished:
    """Run the program to its end. It never outlives an exception here."""
    listener = _Listener(reword)
    with (tempfile.TemporaryFile() as stdout,
          _start(args, stdout.fileno()) as child):
        lines = _Lines(child.stderr or ())
        try:
            for line in lines:
                listener.hear(line)
        except BaseException as error:
            _stop(child)
            # The program's last words say how it left an instrument.
            said = reword("\n".join(lines))
            if isinstance(error, KeyboardInterrupt) and said:
                error.args += (said,)
            raise
        finally:
            listener.erase()
        status = child.wait()
        stdout.seek(0)
        return Finished(status, stdout.read(), listener.warnings,
                        "\n".join(listener.last_words))
