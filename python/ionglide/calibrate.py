"""Correcting the model of the trap and the filter from measurements.

A table is a path, or columns named as in the file: a dict, a DataFrame or a
structured array.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from ._call import Call
from ._document import Document, Source
from ._errors import Json
from ._files import (Columns, Floats, PathLike, absolute, frozen, save,
                     table_columns, table_text)
from ._trap import Trap, TrapLike, trap_file, written_trap

__all__ = ["Estimate", "FilterFit", "Plan", "Priors", "Response", "TrapFit",
           "convert", "filter", "fit", "plan"]


@dataclass(frozen=True)
class Estimate:
    """A parameter and its standard deviation, in SI."""

    value: float
    sigma: float
    unit: str


class Priors(TypedDict, total=False):
    """Standard deviations before measuring; gain and rf are relative."""

    gain: float
    rf: float
    offset: str
    stray: str


class Plan:
    """Wells to measure."""

    names: list[str]
    volts: Floats
    """A row a well, and a column for each of names."""
    columns: dict[str, Floats]
    """The table, with NaN where a measurement goes. Fill it in for fit."""
    expected: dict[str, Estimate]
    """What the fit should reach."""
    data: Json

    def __init__(self, data: Json, content: bytes) -> None:
        self.data, self.expected = data, _estimates(data["expected"])
        self.columns = {k: v.copy() for k, v in table_columns(content).items()}
        self._head = b"".join(
            line for line in content.splitlines(True) if line[:1] == b"#")
        self.names = [k for k in self.columns if not k.endswith(("_m", "_hz"))]
        self.volts = frozen(np.transpose(
            [self.columns[name] for name in self.names]))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the table, as far as it has been filled in."""
        if absolute(path).exists() and not force:
            raise FileExistsError(f"{path} may hold measurements; choose "
                                  "another name, or give force=True")
        save(path, self._head + table_text(self.columns))

    def __repr__(self) -> str:
        return f"<Plan: {len(self.volts)} wells>"


@dataclass(frozen=True)
class TrapFit:
    """The corrected trap, and how well it explains the measurements."""

    trap: Trap = field(repr=False)
    estimates: dict[str, Estimate] = field(repr=False)
    chi2: float
    degrees_of_freedom: float
    outliers: list[tuple[int, str]]
    """The well, from 0, and the column of each value that was left out."""
    undetermined: list[list[str]]
    data: Json = field(repr=False)


@dataclass(frozen=True)
class Response:
    """The fit to one step response."""

    estimates: dict[str, Estimate]
    misfit: float
    """The rms residual, as a share of the step."""


@dataclass(frozen=True)
class FilterFit:
    """Fitted filters. Jupyter shows their plot, unless it went to a file."""

    table: dict[str, Any]
    """For a job: `job["filter"] = fit.table`."""
    responses: dict[str, Response] = field(repr=False)
    """By electrode. One record stands for all, under the name ""."""
    data: Json = field(repr=False)
    _svg: str | None = field(repr=False)

    def _repr_svg_(self) -> str | None:
        return self._svg


def plan(job: Source, *, wells: int | None = None,
         measure: Sequence[str] | None = None,
         sigma_position: str | None = None, sigma_frequency: str | None = None,
         spread: str | None = None, seed: int | None = None,
         offsets: bool = False, stray_degree: int | None = None,
         camera: bool = False, priors: Priors | None = None,
         pseudopotential: bool = False) -> Plan:
    """Propose wells along a job's move that pin down what fit finds."""
    with Call() as call:
        output = call.folder / "wells.csv"
        data = call.run(
            "calibrate plan", Document(job, "job").file(call),
            output=output, wells=wells, measure=measure, spread=spread,
            sigma_position=sigma_position, sigma_frequency=sigma_frequency,
            seed=seed, offsets=offsets, stray_degree=stray_degree,
            camera=camera, pseudopotential=pseudopotential, **_flags(priors))
        return Plan(data, output.read_bytes())


def fit(trap: TrapLike, measurements: Plan | Columns | PathLike, *, ion: str,
        offsets: bool = False, stray_degree: int | None = None,
        camera: bool = False, priors: Priors | None = None,
        pseudopotential: bool = False) -> TrapFit:
    """Fit the gains, the rf amplitude and the stray field to measured wells.

    NaN is a value that was not measured.
    """
    if isinstance(measurements, Plan):
        measurements = measurements.columns
    with Call() as call:
        output = call.folder / "fitted.toml"
        data = call.run(
            "calibrate fit", trap_file(call, trap),
            call.table(measurements, "measurements"),
            output=output, ion=ion, offsets=offsets, stray_degree=stray_degree,
            camera=camera, pseudopotential=pseudopotential, **_flags(priors))
        return TrapFit(
            written_trap(output), _estimates(data["estimates"]), data["chi2"],
            data["degrees_of_freedom"],
            [(o["well"], o["column"]) for o in data["outliers"]],
            data["undetermined"], data)


def convert(job: Source) -> Trap:
    """Convert a job's trap, fitted in the pseudopotential, to the full rf.

    This mends the rf amplitude alone. If the measurements are still there,
    fit is better.
    """
    with Call() as call:
        output = call.folder / "converted.toml"
        call.run("calibrate convert", Document(job, "job").file(call),
                 output=output)
        return written_trap(output)


def filter(*records: Columns | PathLike, poles: int | None = None,
           butterworth: int | None = None, column: str | None = None,
           plot: PathLike | None = None) -> FilterFit:
    """Fit step responses, such as `{"t_us": t, "volts": v}`.

    For a filter each, give a column named after each electrode. Without poles
    or butterworth, the simplest structure that fits is chosen.
    """
    with Call() as call:
        files = [call.table(record, "record") for record in records]
        picture = absolute(plot or call.folder / "fits.svg")
        data = call.run("calibrate filter", *files, poles=poles, column=column,
                        butterworth=butterworth, plot=picture)
        svg = None if plot else picture.read_text(encoding="utf-8")
    fits = {f.get("name", ""): f for f in data.get("electrodes", [data])}
    tables = {name: _filter_table(f) for name, f in fits.items()}
    return FilterFit(
        tables.get("") or {"electrodes": tables},
        {name: Response(_estimates(f["estimates"]), f["misfit"])
         for name, f in fits.items()}, data, svg)


def _filter_table(fitted: Json) -> dict[str, Any]:
    table: dict[str, Any] = {}
    if fitted["poles_hz"]:
        table["poles"] = [f"{pole} Hz" for pole in fitted["poles_hz"]]
    if order := fitted["butterworth_order"]:
        table["butterworth"] = {
            "order": order, "cutoff": f"{fitted['butterworth_cutoff_hz']} Hz"}
    return {**table, "cutoff_sigma": fitted["cutoff_sigma"]}


def _flags(priors: Priors | None) -> dict[str, object]:
    return {f"prior_{name}": sigma for name, sigma in (priors or {}).items()}


def _estimates(entries: list[Json]) -> dict[str, Estimate]:
    return {e["name"]: Estimate(e["value"], e["sigma"], e["unit"])
            for e in entries}
