"""One call of the program: its scratch files, its flags and its JSON."""

import json
import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _process
from ._errors import Error, InputError, Json, failure
from ._files import absolute, is_table, refuse_units, table_text


class Call:
    """A context whose folder holds what the program must read as files."""

    def __init__(self, folder: Path | None = None, *,
                 quiet: bool = False) -> None:
        """Work in folder, or else in one that is removed at the end.

        A quiet call issues no warnings, as the user has had them already.
        """
        self._quiet = quiet
        self._written: list[Path] = []
        self._scratch = None
        if folder is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="ionglide-")
            folder = Path(self._scratch.name)
        self.folder = folder
        self.warnings: list[str] = []
        # What messages should say, in place of names that we made up.
        self.aliases: dict[str, str] = {}

    def __enter__(self) -> "Call":
        return self

    def __exit__(self, failed: object, *details: object) -> None:
        if self._scratch:
            self._scratch.cleanup()
        elif failed:
            for path in self._written:
                path.unlink(missing_ok=True)

    def put(self, name: str, content: bytes) -> Path:
        """Write a file into the folder, under a name that is still free."""
        path, copies = self.folder / name, 1
        while path.exists():
            copies += 1
            path = self.folder / f"{copies}-{name}"
        self._written.append(path)
        path.write_bytes(content)
        return path

    def table(self, table: Any, name: str) -> Path:
        """Return the path at which the program finds a table."""
        if isinstance(table, (str, os.PathLike)):
            return absolute(table)
        if not is_table(table):
            raise TypeError(f"{name}: give a path, or a dict of named "
                            f"columns, not {type(table).__name__}")
        return self.put(f"{name}.csv", table_text(table))

    def run(self, command: str, *operands: Path | str,
            **options: object) -> Json:
        """Run a command. Options that are None or False are left out."""
        args = [*command.split(), "--json"]
        for name, value in options.items():
            flag = "--" + name.rstrip("_").replace("_", "-")
            if isinstance(value, (bool, np.bool_)):
                args += [flag] if value else []
            elif isinstance(value, Repeated):
                args += [f"{flag}={item}" for item in value]
            elif value is not None:
                args.append(f"{flag}={_flag_value(name, value)}")
            self.aliases[flag] = f"`{name}`"
        done = _process.execute(
            [*args, "--", *map(str, operands)], self._reword)
        self.warnings = [self._reword(w) for w in done.warnings]
        for warning in [] if self._quiet else self.warnings:
            _process.warn(warning)
        try:
            data: dict[str, Any] = json.loads(done.stdout)
        except ValueError:
            raise Error(f"ionglide {command} ended with status {done.status} "
                        f"and no result. {done.last_words}") from None
        if "messages" in data:
            data["messages"] = [self._reword(m) for m in data["messages"]]
        if done.status:
            raise self._failure(data)
        return data

    def _failure(self, data: dict[str, Any]) -> Error:
        if self._scratch and data.get("error_file", "").startswith(
                str(self.folder)):
            del data["error_file"]
            data.pop("error_line", None)
        for key in {"error", "reason", "advice", "error_key"} & set(data):
            data[key] = self._reword(data[key])
        if "error_key" in data:
            data["error_key"] = data["error_key"].strip("`")
        return failure(data)

    def _reword(self, text: str) -> str:
        """Put a message in the caller's terms: no scratch file, no flag."""
        if self._scratch:
            folder = re.escape(f"{self.folder}{os.sep}")
            text = re.sub(folder + r"([\w-]+)[\w.]*\w(:\d+)?", r"\1", text)
        return re.sub(r"--[a-z][\w-]*|\w+",
                      lambda m: self.aliases.get(m[0], m[0]), text)


class Repeated(tuple[str, ...]):
    """The values of a flag that is given once for each."""


def _flag_value(name: str, value: object) -> str:
    refuse_units(name, value)
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Mapping):
        value = [f"{k}={_flag_value(name, v)}" for k, v in value.items()]
    if isinstance(value, str) or not isinstance(value, Iterable):
        return str(value)
    items = [_flag_value(name, item) for item in value]
    for item in items:
        if "," in item:
            raise InputError(f"{name}: the comma in {item!r} would part it "
                             "in two; a number takes a decimal point here")
    # The program reads a list as a row of CSV.
    return ",".join('"' + item.replace('"', '""') + '"' if '"' in item
                    else item for item in items)
