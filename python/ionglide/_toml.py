"""Dicts to TOML and back. The program alone judges what they say."""

import codecs
import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import _files
from ._errors import Error, InputError
from ._files import PathLike, absolute, refuse_units

Keys = tuple[str, ...]


def is_path(keys: Keys) -> bool:
    """Report whether the value under these keys names a file."""
    lower = tuple(key.lower() for key in keys)
    return lower[-1:] == ("voltages_file",) or lower in {
        ("trap",), ("maps",), ("potential", "trap"), ("filter", "file"),
        ("dac", "channel_map")}


def with_files(value: Any, convert: Callable[[Keys, Any], object],
               keys: Keys = ()) -> Any:
    """Copy a document, and convert each value that stands for a file."""
    if value is not None and is_path(keys):
        return convert(keys, value)
    if isinstance(value, Mapping):
        return {k: with_files(v, convert, (*keys, str(k)))
                for k, v in value.items()}
    if isinstance(value, (list, tuple)):
        return [with_files(item, convert, keys) for item in value]
    return value


def load(path: PathLike) -> dict[str, Any]:
    """Read a job, graph, problem or trap as a dict, to change and pass on.

    The paths in it are made absolute. This needs Python 3.11, or tomli.
    """
    file = absolute(path)

    def resolve(keys: Keys, value: object) -> object:
        if not isinstance(value, str):
            return value
        return str(file.parent / value.replace("\\", "/"))

    try:
        document: dict[str, Any] = with_files(_parse(_read(file)), resolve)
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {error}",
                         {"error_file": str(file)}) from None
    return document


def save(document: Mapping[str, Any], path: PathLike) -> None:
    """Write a job, graph or problem as a TOML file, for the program or load.

    The paths in it are made relative to the file. A Trap or a Waveform in it
    must be saved first, and named by its path.
    """
    file = absolute(path)

    def relate(keys: Keys, value: object) -> str:
        if not isinstance(value, (str, os.PathLike)):
            place = ".".join(keys)
            raise InputError(
                f"{place} must be a path here; write it with Trap.save or "
                "Waveform.save first", {"error_key": place})
        target = absolute(value)
        target = target.parent.resolve() / target.name
        with contextlib.suppress(ValueError):  # if it is on another drive
            target = Path(os.path.relpath(target, file.parent.resolve()))
        return target.as_posix()

    _files.save(file, dumps(with_files(document, relate)))


def _parse(text: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        try:
            import tomli as tomllib
        except ImportError:
            raise Error("reading TOML needs Python 3.11, or tomli") from None
    return tomllib.loads(text)


def _read(file: Path) -> str:
    content = file.read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = content.decode("utf-32")
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def dumps(document: Mapping[str, object]) -> bytes:
    """Return a document as TOML. Keys whose value is None are left out."""
    return "".join(_table(document, ())).encode()


def _table(table: Mapping[str, object], keys: Keys) -> Iterator[str]:
    later: list[tuple[str, Keys, Mapping[str, object]]] = []
    for key, value in table.items():
        path = (*keys, str(key))
        header = ".".join(map(_key, path))
        if isinstance(value, Mapping):
            later.append((f"[{header}]", path, value))
        elif isinstance(value, (list, tuple)) and value and all(
                isinstance(item, Mapping) for item in value):
            later += [(f"[[{header}]]", path, item) for item in value]
        elif value is not None:
            yield f"{_key(path[-1])} = {_value(value, header)}\n"
    for header, path, inner in later:
        yield f"\n{header}\n"
        yield from _table(inner, path)


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _string(key)


def _string(text: str) -> str:
    # JSON's escapes are TOML's, but for the delete character.
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _value(value: object, place: str) -> str:
    refuse_units(place, value)
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, (str, os.PathLike)):
        return _string(os.fspath(value))
    if isinstance(value, (bool, int, float)):
        return repr(value).lower()
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return f"[{', '.join(_value(item, place) for item in value)}]"
    raise InputError(
        f"{place}: {type(value).__name__} is not a string, a number or a "
        "list of them", {"error_key": place})
