"""Voltages that add a field at the ions, all along a waveform."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ._call import Call
from ._document import Document, Source
from ._errors import InputError, Json
from ._files import Columns, PathLike, is_table
from ._receipt import Change, Receipt
from ._waveform import Waveform, waveform_file

Field = Sequence[str] | Columns | PathLike


class Shimmed(Waveform):
    """A waveform with a field added."""

    change: Change

    def __init__(self, file: Path, change: Change) -> None:
        self._adopt(Waveform.read(file))
        self.change = change


def shim(job: Source, waveform: Waveform | PathLike, field: Field, *,
         sample_period: str | None = None,
         pseudopotential: bool = False) -> Shimmed:
    """Add a field at every well, and leave the curvature alone.

    field is such as ("10 V/m", "0 V/m", "-5 V/m"); or a table by position, as
    a path or such as `{"x_um": [-140, 140], "ey (V/m)": [3, 9]}`.
    """
    with Call() as call:
        return shimmed(call.run(
            "shim", Document(job, "job").file(call),
            waveform_file(call, waveform), field=field_flag(call, field),
            output=call.folder / "shimmed.csv", sample_period=sample_period,
            pseudopotential=pseudopotential))[0]


def unit_shims(job: Source, waveform: Waveform | PathLike, *,
               sample_period: str | None = None,
               pseudopotential: bool = False) -> dict[str, Waveform]:
    """Return the volts that add 1 V/m, row by row, under "x", "y" and "z"."""
    with Call() as call:
        return by_axis(call.run(
            "shim", Document(job, "job").file(call),
            waveform_file(call, waveform), output=call.folder / "shims.csv",
            sample_period=sample_period, pseudopotential=pseudopotential))[0]


def field_flag(call: Call, field: Field) -> object:
    """Return a field as the program takes it."""
    if is_table(field) or isinstance(field, os.PathLike):
        return call.table(field, "field")
    # The program would take these for no field, or for a file's name.
    if not isinstance(field, Iterable) or not len(field):
        raise InputError('a field is such as ("10 V/m", "0 V/m", "-5 V/m"), '
                         f"or a table, and not {field!r}")
    return field


def shimmed(data: Json) -> list[Shimmed]:
    """Read the waveforms that a shim command wrote, with a field."""
    done = Receipt(data)
    return [Shimmed(*pair)
            for pair in zip(done.files, done.changes, strict=True)]


def by_axis(data: Json) -> list[dict[str, Waveform]]:
    """Read the three files for each waveform that it wrote, without one."""
    files = Receipt(data).files
    return [dict(zip("xyz", map(Waveform.read, files[i:i + 3])))
            for i in range(0, len(files), 3)]
