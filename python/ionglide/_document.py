"""Jobs, graphs and problems, given as paths or as dicts."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import _toml
from ._call import Call
from ._errors import Error
from ._files import PathLike, absolute
from ._trap import Trap, trap_file
from ._waveform import Waveform, waveform_file

Source = PathLike | Mapping[str, Any]


class Document:
    """A path, or a copy of a dict that later changes to it do not reach."""

    def __init__(self, source: Source, kind: str) -> None:
        self._kind = kind
        self._source: Path | dict[str, Any]
        if isinstance(source, Mapping):
            self._source = _toml.with_files(source, _settle)
        elif isinstance(source, (str, os.PathLike)):
            self._source = absolute(source)
        else:
            raise TypeError(f"a {kind} is a path or a dict, "
                            f"not {type(source).__name__}")
        self._stamps = {path: _stamp(path) for path in self._files()}

    def file(self, call: Call) -> Path:
        """Return the path at which the program finds the document."""
        if isinstance(self._source, Path):
            return self._source

        def stage(keys: _toml.Keys, value: object) -> object:
            if isinstance(value, Path):
                return value
            if isinstance(value, Trap):
                value = trap_file(call, value)
            elif isinstance(value, Waveform):
                value = waveform_file(call, value, "voltages")
            if isinstance(value, Path) and value.parent == call.folder:
                return value.name
            return value

        text = _toml.dumps(_toml.with_files(self._source, stage))
        return call.put(f"{self._kind}.toml", text)

    def set_duration(self, seconds: float) -> None:
        """Give this copy of a job the duration that a search has found."""
        with contextlib.suppress(Error):  # if it cannot be loaded
            if isinstance(self._source, Path):
                self._source = _toml.load(self._source)
            move = self._source[_spelling(self._source, "move")]
            move[_spelling(move, "duration")] = f"{seconds!r} s"

    def changed(self) -> list[Path]:
        """Return the files that have changed since the document was taken."""
        return [p for p, stamp in self._stamps.items() if _stamp(p) != stamp]

    def _files(self) -> list[Path]:
        files: list[Path] = []

        def note(keys: _toml.Keys, value: object) -> None:
            if isinstance(value, Trap):
                value = value._path
            if isinstance(value, (str, Path)):
                files.append(Path(value))

        if isinstance(self._source, dict):
            _toml.with_files(self._source, note)
        else:
            files.append(self._source)
            with contextlib.suppress(Error):  # the program will say what
                _toml.with_files(_toml.load(self._source), note)
        return files


def _spelling(table: Mapping[str, object], key: str) -> str:
    return next((k for k in table if k.lower() == key), key)


def _settle(keys: _toml.Keys, value: object) -> object:
    if isinstance(value, (str, os.PathLike)):
        return absolute(value)
    if isinstance(value, Mapping) and keys[-1].lower() == "trap":
        return Trap(value)
    return value


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
