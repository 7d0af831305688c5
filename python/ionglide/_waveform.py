"""Voltages in time."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ._call import Call
from ._errors import InputError
from ._files import (Floats, PathLike, absolute, frozen, real, save,
                     table_columns, table_text)

_FORMAT = b"# ionglide waveform format 1"


class Waveform:
    """The volts on each electrode, a row a sample, held until the next row.

    The arrays are read-only, since a waveform may also carry an instrument's
    spline knots. To change one, make another:
    `Waveform(w.names, w.t, 1.01 * w.volts)`.
    """

    def __init__(self, names: Sequence[str], t: ArrayLike,
                 volts: ArrayLike) -> None:
        self._names = [str(name) for name in names]
        self._t = frozen(real("t", t))
        self._volts = frozen(real("volts", volts))
        self._content: bytes | None = None
        shape = self.t.size, len(self.names)
        if self.t.ndim != 1 or self.volts.shape != shape:
            raise InputError(
                f"volts has the shape {self.volts.shape} and t {self.t.shape};"
                f" a row a sample and a column a name would be {shape}")
        if len({"t_s", *self.names}) <= len(self.names):
            raise InputError(f"a name is given twice in {self.names}")
        if not (np.isfinite(self.t).all() and np.isfinite(self.volts).all()):
            raise InputError("t and volts must be finite")

    @property
    def names(self) -> list[str]:
        """The electrode of each column."""
        return list(self._names)

    @property
    def t(self) -> Floats:
        """The time of each row, in s."""
        self._t.flags.writeable = False  # which pickling forgets
        return self._t

    @property
    def volts(self) -> Floats:
        """In V, of shape (len(t), len(names))."""
        self._volts.flags.writeable = False
        return self._volts

    @staticmethod
    def read(path: PathLike) -> "Waveform":
        """Read a file as ionglide wrote it.

        Any function that takes a waveform also takes a path, and then reads
        other programs' spellings and units too.
        """
        content = absolute(path).read_bytes()
        try:
            # Another program's columns may be in other units.
            if not content[:100].splitlines()[0].endswith(_FORMAT):
                raise ValueError
            columns = table_columns(content)
            t = columns.pop("t_s")
            volts = np.column_stack(list(columns.values()))
            waveform = Waveform(list(columns), t, volts)
        except (LookupError, ValueError):
            raise InputError(
                f"{path}: this is not a waveform as ionglide writes it; pass "
                "the path itself to the function that needs the waveform",
                {"error_file": os.fspath(path)}) from None
        waveform._content = content
        return waveform

    def __getitem__(self, name: str) -> Floats:
        """Return one electrode's volts."""
        if name not in self.names:
            raise KeyError(f"{name!r} is none of {', '.join(self.names)}")
        return self.volts[:, self.names.index(name)]

    def save(self, path: PathLike) -> None:
        """Write the waveform's CSV file."""
        save(path, self._text())

    def _text(self) -> bytes:
        return self._content or _FORMAT + b"\n" + table_text(
            {"t_s": self.t, **dict(zip(self.names, self.volts.T))})

    def _adopt(self, other: "Waveform") -> None:
        self._names, self._t, self._volts = other.names, other.t, other.volts
        self._content = other._content

    def __repr__(self) -> str:
        return (f"<{type(self).__name__}: {len(self.t)} samples on "
                f"{len(self.names)} electrodes>")


def waveform_file(call: Call, waveform: object,
                  name: str = "waveform") -> Path:
    """Return the path at which the program finds a waveform."""
    if isinstance(waveform, Waveform):
        return call.put(f"{name}.csv", waveform._text())
    if isinstance(waveform, (str, os.PathLike)):
        return absolute(waveform)
    raise TypeError("a waveform is a path or a Waveform(names, t, volts), "
                    f"not {type(waveform).__name__}")
