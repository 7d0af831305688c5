"""Traps: from files, dicts and arrays, and their wells."""

import fnmatch
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _toml
from ._call import Call
from ._errors import Error, InputError, Json
from ._files import Floats, PathLike, absolute, frozen, real, save

Names = str | Sequence[str]
Point = str | Sequence[str]

_MAPS_LINE = re.compile(rb"^maps = .*\n", re.M)
_SOURCE_COLUMN = re.compile(r" +(from|potentials\.npz: .*)$", re.M)


@dataclass(frozen=True, eq=False)
class Well:
    """Where ions settle (m) and their modes (Hz), in ascending order."""

    position: Floats
    ion_positions: Floats
    frequencies: Floats
    mode_names: list[str]
    mode_vectors: Floats = field(repr=False)
    """Mass-weighted, and indexed [mode, ion, axis]."""
    mathieu_q: float
    data: Json = field(repr=False)


@dataclass(frozen=True, eq=False)
class Survey:
    """The rf minimum along the trap, a row a place, in m, Hz and V.

    In Jupyter it shows its picture.
    """

    kinds: dict[str, str]
    """The kind of each electrode."""
    positions: Floats
    frequencies: Floats
    mathieu_q: Floats
    depth: Floats
    depth_is_lower_bound: NDArray[np.bool_]
    """True where the field maps end before the ion escapes."""
    data: Json = field(repr=False)
    _trap: "Trap" = field(repr=False)
    _options: dict[str, object] = field(repr=False)

    def _repr_svg_(self) -> str | None:
        with Call(quiet=True) as call:
            picture = call.folder / "trap.svg"
            try:
                call.run("trap show", trap_file(call, self._trap),
                         output=picture, **self._options)
            except Error:  # as when there is nothing to draw
                return None
            return picture.read_text(encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Group:
    """Faces of an STL model, and two corners of the box around them, in m."""

    triangles: int
    lower: Floats
    upper: Floats


class Trap:
    """A trap, which can stand for the trap file in a job's dict."""

    summary: str = ""
    """What the import found, such as each map's noise."""

    def __init__(self, source: PathLike | Mapping[str, object]) -> None:
        """Take a trap file's path, or a dict with the keys of one."""
        self._path: Path | None = None
        self._text = b""  # without the key that names the maps
        self._maps: bytes | None = None
        if isinstance(source, Mapping):
            keys = {k.lower(): v for k, v in source.items()}
            if len(keys) < len(source):
                raise InputError(f"a key is given twice in {list(source)}")
            if isinstance(maps := keys.get("maps"), (str, os.PathLike)):
                self._maps = absolute(maps).read_bytes()
                del keys["maps"]
            self._text = _toml.dumps(keys)
        else:
            self._path = absolute(source)

    @staticmethod
    def from_arrays(
            x: ArrayLike, y: ArrayLike, z: ArrayLike,
            potentials: Mapping[str, ArrayLike], *, length_unit: str,
            rf: Names = (), rf_antiphase: Names = (),
            pseudopotential: str | None = None,
            rf_amplitude: str | None = None, rf_frequency: str | None = None,
            solved_at: str | None = None,
            field_unit: str | None = None) -> "Trap":
        """Make a trap from each electrode's potential on one grid.

        x, y and z are in length_unit, such as "um". They are either the three
        axes, and then each array is indexed [x, y, z], or the coordinates of
        every point, in the arrays' own shape, as any meshgrid gives them.

        potentials holds, by name and in the order of the DAC's channels, the
        volts for 1 V (or solved_at) on that electrode and 0 V on the rest.
        NaN marks a point inside metal. rf names the rf electrodes, or is a
        pattern such as "RF*". Their arrays may instead be fields, in
        field_unit, with one more index of 3.
        pseudopotential names an array that is one already, in volts at 1 V,
        1 MHz and 1 u. One named GND or ground is held at 0 V.
        """
        keys = _neutral_names(potentials)
        arrays = _grid_arrays((x, y, z), potentials, keys)
        with Call() as call:
            call.aliases = {key: str(name) for name, key in keys.items()}
            np.savez(path := call.folder / "potentials.npz", **arrays)
            trap = _import(
                call, [path], length_unit=length_unit,
                names={key: name for name, key in keys.items()},
                rf=_select(keys, rf), rf_antiphase=_select(keys, rf_antiphase),
                pseudopotential=_select(keys, pseudopotential or ()),
                rf_amplitude=rf_amplitude, rf_frequency=rf_frequency,
                solved_at=solved_at, field_unit=field_unit)
        trap.summary = _SOURCE_COLUMN.sub("", trap.summary)
        return trap

    @staticmethod
    def from_files(
            *paths: PathLike, length_unit: str | None = None,
            rf: Names | None = None, rf_antiphase: Names | None = None,
            rf_amplitude: str | None = None, rf_frequency: str | None = None,
            pseudopotential: str | None = None, solved_at: str | None = None,
            field_unit: str | None = None,
            names: Mapping[str, str] | None = None, skip: Names | None = None,
            drop: Names | None = None, layer: str | None = None,
            label_layer: str | None = None, cell: str | None = None,
            region: Point | None = None, thickness: str | None = None,
            group_by: str | None = None, tolerance: float | None = None,
            max_panels: int | None = None, no_refine: bool = False) -> "Trap":
        """Import a model, a layout or field maps, as `trap import` does."""
        with Call() as call:
            return _import(
                call, [absolute(p) for p in paths], length_unit=length_unit,
                rf=rf, rf_antiphase=rf_antiphase, rf_amplitude=rf_amplitude,
                rf_frequency=rf_frequency, pseudopotential=pseudopotential,
                solved_at=solved_at, field_unit=field_unit, names=names,
                skip=skip, drop=drop, layer=layer, label_layer=label_layer,
                cell=cell, region=region, thickness=thickness,
                group_by=group_by, tolerance=tolerance, max_panels=max_panels,
                no_refine=no_refine)

    @staticmethod
    def groups(*paths: PathLike, length_unit: str,
               names: Mapping[str, str] | None = None,
               drop: Names | None = None, group_by: str | None = None,
               region: Point | None = None,
               plot: PathLike | None = None) -> dict[str, Group]:
        """List an STL model's groups of faces, and draw them in plot.

        The keys are what names and drop take in from_files. Nothing is solved.
        """
        with Call() as call:
            data = call.run(
                "trap groups", *map(absolute, paths), length_unit=length_unit,
                names=names, drop=drop, group_by=group_by, region=region,
                output=plot and absolute(plot))
        return {g["name"]: Group(g["triangles"], frozen(g["lower_m"]),
                                 frozen(g["upper_m"])) for g in data["groups"]}

    def well(self, ion: Names, near: Point,
             volts: Mapping[str, float] | None = None, *,
             pseudopotential: bool = False) -> Well:
        """Find the well of an ion, or the crystal of a list of ions.

        near is x alone, such as "0 um", on the rf null; or (x, y); or
        (x, y, z). Electrodes that volts leaves out are at 0 V.
        """
        if volts is not None and not isinstance(volts, Mapping):
            raise TypeError("volts is a dict by name; for a waveform's row, "
                            "give dict(zip(w.names, w.volts[0]))")
        with Call() as call:
            data = call.run("trap well", trap_file(call, self), ion=ion,
                            near=near, volts=volts or None,
                            pseudopotential=pseudopotential)
        return Well(
            frozen(data["position_m"]),
            frozen([ion["position_m"] for ion in data["ions"]]),
            frozen(data["frequencies_hz"]),
            [mode["name"] for mode in data["modes"]],
            frozen([mode["vector"] for mode in data["modes"]]),
            data["mathieu_q"], data)

    def potentials(self, at: Point) -> dict[str, float]:
        """Return each dc electrode's volts per volt at a point."""
        with Call() as call:
            data = call.run("trap potential", trap_file(call, self), at=at)
        return dict(data["potentials_v"])

    def survey(self, ion: str, *, from_: Point | None = None,
               to: Point | None = None, rows: int | None = None,
               plot: PathLike | None = None,
               pseudopotential: bool = False) -> Survey:
        """Follow the rf minimum, as `trap show` does, and draw it in plot."""
        options: dict[str, object] = dict(
            ion=ion, from_=from_, to=to, rows=rows,
            pseudopotential=pseudopotential)
        with Call() as call:
            data = call.run("trap show", trap_file(call, self),
                            output=plot and absolute(plot), **options)
        places = data.get("rf_minimum") or []
        return Survey(
            {e["name"]: e["kind"] for e in data["electrodes"]},
            frozen([p["position_m"] for p in places]),
            frozen([p.get("frequencies_hz") or [None] * 2 for p in places]),
            frozen([p.get("mathieu_q") for p in places]),
            frozen([p.get("depth_v") for p in places]),
            np.array([p.get("depth_is_lower_bound") for p in places], bool),
            data, self, options)

    def save(self, path: PathLike) -> None:
        """Write the trap file, and beside it any maps: NAME.maps.npz."""
        if self._path:
            content = self._path.read_bytes()
            if b"maps" in content.lower().replace(b"\0", b""):
                return Trap(_toml.load(self._path)).save(path)
            return save(path, content)
        file, head = absolute(path), b""
        if self._maps is not None:
            maps = file.name.removesuffix(".toml") + ".maps.npz"
            save(file.with_name(maps), self._maps)
            head = _toml.dumps({"maps": maps})
        save(file, head + self._text)

    def __repr__(self) -> str:
        if self._path:
            return f"Trap({str(self._path)!r})"
        return self.summary or "<Trap>"


TrapLike = Trap | PathLike | Mapping[str, object]


def trap_file(call: Call, trap: TrapLike) -> Path:
    """Return the path at which the program finds a trap."""
    trap = trap if isinstance(trap, Trap) else Trap(trap)
    if trap._path:
        return trap._path
    head = b""
    if trap._maps is not None:
        maps = call.put("trap.maps.npz", trap._maps)
        head = _toml.dumps({"maps": maps.name})
    return call.put("trap.toml", head + trap._text)


def written_trap(path: Path) -> Trap:
    """Take into memory a trap that the program wrote to a scratch folder."""
    trap = Trap({})
    trap._text, has_maps = _MAPS_LINE.subn(b"", path.read_bytes(), 1)
    if has_maps:
        trap._maps = path.with_suffix(".maps.npz").read_bytes()
    return trap


def _import(call: Call, paths: list[Path], **options: object) -> Trap:
    output = call.folder / "trap.toml"
    data = call.run("trap import", *paths, output=output, **options)
    trap = written_trap(output)
    trap.summary = "\n".join(
        line for line in data["messages"] if not line.startswith("Wrote "))
    return trap


def _select(keys: Mapping[str, str], patterns: Names) -> list[str] | None:
    """Return the keys of the names that are given, or that match patterns."""
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        names = [pattern] if pattern in keys else [
            name for name in keys if fnmatch.fnmatchcase(name, pattern)]
        if not names:
            raise InputError(f"{pattern!r} is none of the potentials, which "
                             f"are {', '.join(keys)}")
        found += [keys[name] for name in names]
    return found or None


def _neutral_names(potentials: Mapping[str, ArrayLike]) -> dict[str, str]:
    """Name the arrays anew: in a file, "x", "V" and "Ex" have a meaning."""
    if not isinstance(potentials, Mapping):
        raise TypeError("potentials is a dict of arrays by name; "
                        "for a stack, give dict(zip(names, stack))")
    if not potentials:
        raise InputError("potentials is empty")
    for name in potentials:
        if not (isinstance(name, str) and name.isprintable()
                and re.fullmatch(r"[^,= ]([^,=]*[^,= ])?", name)):
            raise InputError(
                f"{name!r} cannot name an electrode; give a string with no "
                "comma, no = and no space at either end")
    return {name: f"unnamed_array_{i}" for i, name in enumerate(potentials)}


def _grid_arrays(coordinates: Sequence[ArrayLike],
                 potentials: Mapping[str, ArrayLike],
                 keys: Mapping[str, str]) -> dict[str, Floats]:
    """Return the archive's arrays, with the order of the indices explicit."""
    grid = [real(axis, c) for axis, c in zip("xyz", coordinates)]
    samples = {name: real(name, a) for name, a in potentials.items()}
    first = next(iter(samples.values()))
    shape, layout = grid[0].shape, "the coordinates' shape"
    if not all(c.shape == shape and first.size in (c.size, 3 * c.size)
               for c in grid):
        if any(c.size != max(c.shape, default=0) for c in grid):
            raise InputError(
                "x, y and z must be three axes, or have the shape of the "
                f"potentials, {first.shape}; they have "
                + ", ".join(str(c.shape) for c in grid))
        if any(c.ndim != 3 for c in grid):  # MATLAB's vectors have two indices
            grid = np.meshgrid(*grid, indexing="ij", sparse=True)
            layout = "indexed [x, y, z]"
        shape = np.broadcast_shapes(*(c.shape for c in grid))
    for name, array in samples.items():
        if array.shape not in (shape, (*shape, 3), (3, *shape)):
            raise InputError(f"{name} has the shape {array.shape}, and must "
                             f"be {layout}: {shape}")
    return {**dict(zip("xyz", grid)),
            **{keys[name]: array for name, array in samples.items()}}
