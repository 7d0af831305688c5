"""Paths, arrays and tables."""

import csv
import io
import math
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Floats: TypeAlias = NDArray[np.float64]
Columns: TypeAlias = Mapping[str, ArrayLike] | NDArray[np.void]


def absolute(path: PathLike) -> Path:
    """Return a path that outlasts a change of the working folder."""
    return Path(path).expanduser().absolute()


def save(path: PathLike, content: bytes) -> None:
    """Write a file whole or not at all."""
    target = absolute(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {target.parent}")
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        scratch.write_bytes(content)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def refuse_units(name: str, value: object) -> None:
    """Refuse a quantity of pint or astropy, whose unit NumPy would drop."""
    if hasattr(value, "to") and (hasattr(value, "units")
                                 or hasattr(value, "unit")):
        raise InputError(f"{name}: a {type(value).__name__} is not read; give "
                         'a string such as "4 us", or plain numbers where '
                         "the unit is stated apart")


def real(name: str, values: ArrayLike) -> Floats:
    """Return values as floats, with NaN where they are masked or None."""
    refuse_units(name, values)
    try:
        if np.iscomplexobj(values):
            raise ValueError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(values.mask, np.nan, array)
    return array


def frozen(values: ArrayLike) -> Floats:
    """Return a read-only copy, so that a result stays true to its numbers."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def is_table(value: object) -> bool:
    """Report whether it has named columns, as dicts and DataFrames do."""
    return hasattr(value, "items") or (
        isinstance(value, np.ndarray) and value.dtype.names is not None)


def _cells(name: str, values: ArrayLike) -> NDArray[Any]:
    """Return a column as text. The program judges one that holds words."""
    try:
        array: NDArray[Any] = real(f"column {name}", values)
    except InputError:
        array = np.array(values, dtype=object)
        if not any(isinstance(cell, str) for cell in array.flat):
            raise
    cells = ["" if x is None or isinstance(x, float) and math.isnan(x)
             else str(x) for x in array.ravel().tolist()]
    return np.array(cells, dtype=object).reshape(array.shape)


def table_text(columns: Columns) -> bytes:
    """Return a CSV file at full precision. NaN gives an empty cell."""
    if isinstance(columns, np.ndarray):
        columns = {name: columns[name] for name in columns.dtype.names or ()}
    names, arrays = [], []
    for key, values in columns.items():
        name = str(key)
        arrays.append(_cells(name, values))
        if arrays[-1].ndim != 1 or len(arrays[-1]) != len(arrays[0]):
            raise InputError(
                f"column {name} has the shape {arrays[-1].shape}; columns "
                "must be one-dimensional, and all of one length")
        # The program's tables keep such a name from being taken as a formula.
        names.append("'" * name.startswith(tuple("=+-@'")) + name)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(zip(*arrays))
    return text.getvalue().encode()


def table_columns(content: bytes) -> dict[str, Floats]:
    """Read a table as the program writes it. An empty cell gives NaN."""
    lines = content.decode("utf-8-sig").splitlines()
    header, *rows = csv.reader(x for x in lines if x and x[0] != "#")
    cells = frozen([[float(cell or "nan") for cell in row] for row in rows])
    if cells.shape[1:] != (len(header),) or len(set(header)) < len(header):
        raise ValueError("the rows do not match the header")
    return {name.strip().removeprefix("'"): cells[:, i]
            for i, name in enumerate(header)}
