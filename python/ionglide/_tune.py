"""Tuning a waveform against the ion."""

import math
import numbers
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from . import _process
from ._call import Call
from ._document import Document, Source
from ._errors import InputError, Json, LostError
from ._files import Floats, PathLike, absolute, frozen
from ._waveform import Waveform, waveform_file

Reading = float | tuple[float, float] | str
Measure = Callable[[Waveform], Reading]

_STATE = "tune.toml"


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """A tuning against a simulated trap, with its true quanta at both ends."""

    seed: int
    outcome: str
    start_quanta: float
    final_quanta: float
    readings: Floats = field(repr=False)
    """The noisy quanta that it took, with NaN for a lost ion."""
    data: Json = field(repr=False)


def _readings(data: Json) -> Floats:
    return frozen([math.nan if r.get("lost") else r["quanta"]
                   for r in data["readings"]])


class Tuning:
    """A tuning, whose every reading is kept in a folder."""

    waveform: Waveform
    """The next to measure, and at the end the result."""
    outcome: str
    """Either "measuring", or how it ended: "reached", "floor" or "spent"."""
    quanta: float
    """What the best waveform so far should leave."""
    sigma: float
    readings: Floats
    """The quanta so far, with NaN for a lost ion."""
    data: Json

    def __init__(self, folder: PathLike) -> None:
        """Go on with the tuning in a folder."""
        self.folder = absolute(folder)
        self._act("status")

    @staticmethod
    def start(job: Source, waveform: Waveform | PathLike, folder: PathLike, *,
              goal: float | None = None, modes: Sequence[int] | None = None,
              max_measurements: int | None = None,
              noise_relative: float | None = None,
              noise_absolute: float | None = None,
              pseudopotential: bool = False) -> "Tuning":
        """Begin a tuning, to be driven by run, or by report step by step."""
        place = absolute(folder)
        if (place / _STATE).exists():
            raise InputError(
                f"{place} holds a tuning already; go on with "
                f"Tuning({str(place)!r}).run(measure), or name another folder")
        document = Document(job, "job")
        place.mkdir(parents=True, exist_ok=True)
        with Call(place, quiet=True) as call:
            call.run(
                "calibrate tune start", document.file(call),
                waveform_file(call, waveform, "start"),
                state=place / _STATE, output=call.put("next.csv", b""),
                goal=goal, modes=modes, max_measurements=max_measurements,
                noise_relative=noise_relative, noise_absolute=noise_absolute,
                pseudopotential=pseudopotential)
        return Tuning(place)

    @staticmethod
    def rehearse(job: Source, waveform: Waveform | PathLike, *,
                 start: float | None = None, seed: int | None = None,
                 seeds: int | None = None, nelder_mead: int = 0,
                 goal: float | None = None, modes: Sequence[int] | None = None,
                 max_measurements: int | None = None,
                 noise_relative: float | None = None,
                 noise_absolute: float | None = None,
                 pseudopotential: bool = False) -> list[Rehearsal]:
        """Tune in simulation, to learn how many readings a real ion will take.

        Each of the seeds hides other errors, which add start quanta.
        nelder_mead gives that search so many readings too, and puts its
        result in data.
        """
        with Call() as call:
            data = call.run(
                "calibrate tune rehearse", Document(job, "job").file(call),
                waveform_file(call, waveform), start=start, seed=seed,
                seeds=seeds, nelder_mead=nelder_mead, goal=goal, modes=modes,
                max_measurements=max_measurements,
                noise_relative=noise_relative, noise_absolute=noise_absolute,
                pseudopotential=pseudopotential)
        return [Rehearsal(r["seed"], r["outcome"], r["start_quanta"],
                          r["final_quanta"], _readings(r), r)
                for r in data["rehearsals"]]

    def report(self, reading: Reading) -> None:
        """Record the quanta, or (quanta, sigma), or "lost", for waveform."""
        step = self.data["step"]
        value: object = reading
        match value.tolist() if isinstance(value, np.ndarray) else value:
            case "lost":
                self._act("report", step=step, lost=True)
            case numbers.Real() as quanta if not isinstance(quanta, bool):
                self._act("report", step=step, quanta=quanta)
            case (numbers.Real() as quanta, numbers.Real() as sigma):
                self._act("report", step=step, quanta=quanta, sigma=sigma)
            case _:
                raise TypeError(f"{reading!r} is not a reading; give the "
                                'quanta, or (quanta, sigma), or "lost"')

    def undo(self) -> None:
        """Take back the last reading."""
        self._act("undo")

    def run(self, measure: Measure) -> "Tuning":
        """Measure until the tuning is over, and warn if it falls short."""
        while self.outcome == "measuring":
            try:
                reading = measure(self.waveform)
            except LostError:
                reading = "lost"
            self.report(reading)
        if self.outcome != "reached":
            why = ("the rest is nothing that it can change"
                   if self.outcome == "floor" else "its readings are spent")
            _process.warn(f"the tuning ended at {self.quanta:.3g} quanta, "
                          f"above its goal of {self.data['goal']:g}: {why}")
        return self

    def _act(self, command: str, **options: object) -> None:
        with Call(self.folder) as call:
            call.aliases["--modes"] = "`modes`"  # of start, in its warnings
            data = call.run(f"calibrate tune {command}", self.folder / _STATE,
                            **options)
        self.data, self.outcome = data, data["outcome"]
        self.quanta, self.sigma = data["quanta"], data["sigma"]
        self.readings = _readings(data)
        self.waveform = Waveform.read(data["waveform"])

    def __repr__(self) -> str:
        return (f"<Tuning: {self.outcome}, {self.quanta:.3g} +/- "
                f"{self.sigma:.2g} quanta, {len(self.readings)} readings>")


def tune(job: Source, waveform: Waveform | PathLike, measure: Measure, *,
         folder: PathLike | None = None, goal: float | None = None,
         modes: Sequence[int] | None = None,
         max_measurements: int | None = None,
         noise_relative: float | None = None,
         noise_absolute: float | None = None,
         pseudopotential: bool = False) -> Tuning:
    """Remove the motion that a waveform leaves in the real trap.

    measure(waveform) plays a waveform and returns the ion's quanta, or
    (quanta, sigma), or "lost". modes, from 1 for the lowest, are those whose
    quanta it sums.

    After any failure, `Tuning(folder).run(measure)` goes on. Without a folder
    a temporary one is used, which a failure leaves and names in a warning.
    """
    if not callable(measure):
        raise TypeError("measure must be a function that takes a waveform")
    place = folder or tempfile.mkdtemp(prefix="ionglide-tuning-")
    keep = folder is not None
    try:
        tuning = Tuning.start(
            job, waveform, place, goal=goal, modes=modes,
            max_measurements=max_measurements, noise_relative=noise_relative,
            noise_absolute=noise_absolute, pseudopotential=pseudopotential)
        try:
            return tuning.run(measure)
        except BaseException:
            if len(tuning.readings) and not keep:
                keep = True
                _process.warn("the readings so far are kept; go on with "
                              f"ionglide.Tuning({place!r}).run(measure)")
            raise
    finally:
        if not keep:
            shutil.rmtree(place, ignore_errors=True)
