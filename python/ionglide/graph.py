"""Stops, the moves between them, and routes."""

from pathlib import Path

from . import _shim
from ._call import Call
from ._document import Document, Source
from ._errors import Json
from ._files import Floats, PathLike, absolute, frozen
from ._waveform import Waveform

__all__ = ["Graph", "Move", "Route", "build", "route"]


class Move(Waveform):
    """One direction of a move: its quanta in the model and in the lab."""

    nbar: float
    lab_nbar: float
    duration: float
    """In s."""
    kept: bool
    """The folder held it already."""

    def __init__(self, data: Json, waveform: Waveform) -> None:
        self._adopt(waveform)
        self.nbar, self.lab_nbar = data["nbar"], data["lab_nbar"]
        self.duration, self.kept = data["duration_s"], data["kept"]

    def __repr__(self) -> str:
        return (f"<Move: {self.lab_nbar:.3g} quanta in the lab, "
                f"{self.nbar:.3g} in the model>")


class Route(Waveform):
    """One waveform through several stops, simulated as a whole."""

    nbar: float
    duration: float
    """In s."""
    stops: list[str]
    """All that it passes."""
    waits: Floats
    """For the filter, at each stop on the way, in s."""
    data: Json

    def __init__(self, data: Json, waveform: Waveform) -> None:
        self._adopt(waveform)
        self.data, self.nbar = data, data["nbar"]
        self.duration = data["duration_s"]
        self.stops = [data["moves"][0]["from"],
                      *(move["to"] for move in data["moves"])]
        self.waits = frozen(data["waits_s"] or [])

    def __repr__(self) -> str:
        return (f"<Route: {', '.join(self.stops)}; "
                f"{self.nbar:.3g} quanta in the model>")


class Graph:
    """A graph with its moves made. export and upload take it for a job."""

    stops: list[str]
    moves: dict[tuple[str, str], Move]
    """By the stops that each goes from and to."""

    def __init__(self, data: Json, folder: Path, document: Document,
                 pseudopotential: bool) -> None:
        self._document, self._pseudopotential = document, pseudopotential
        self.stops = data["stops"]
        self.moves = {}
        for move in data["moves"]:
            ends = move["from"], move["to"]
            self.moves[ends] = Move(move, Waveform.read(folder / _file(ends)))

    def route(self, *stops: str, force: bool = False) -> Route:
        """Join the quickest moves through these stops."""
        with Call() as call:
            return _route(call, self._document, stops, self._built(call),
                          force, self._pseudopotential)

    def shim(self, field: _shim.Field) -> dict[tuple[str, str], _shim.Shimmed]:
        """Return each move with a field added, as ionglide.shim does."""
        with Call() as call:
            data = self._run_shim(call, _shim.field_flag(call, field))
            return dict(zip(self.moves, _shim.shimmed(data), strict=True))

    def unit_shims(self) -> dict[tuple[str, str], dict[str, Waveform]]:
        """Return each move's volts for 1 V/m, as ionglide.unit_shims does."""
        with Call() as call:
            data = self._run_shim(call, None)
            return dict(zip(self.moves, _shim.by_axis(data), strict=True))

    def _run_shim(self, call: Call, field: object) -> Json:
        return call.run("graph shim", self._document.file(call), field=field,
                        built=self._built(call), output=call.folder / "shims",
                        pseudopotential=self._pseudopotential)

    def _built(self, call: Call) -> Path:
        (folder := call.folder / "moves").mkdir()
        for ends, move in self.moves.items():
            move.save(folder / _file(ends))
        return folder

    def _repr_svg_(self) -> str:
        with Call(quiet=True) as call:
            figure = call.folder / "graph.svg"
            call.run("graph show", self._document.file(call),
                     built=self._built(call), output=figure,
                     pseudopotential=self._pseudopotential)
            return figure.read_text(encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Graph: {len(self.moves)} moves, {', '.join(self.stops)}>"


def build(graph: Source, folder: PathLike | None = None, *,
          force: bool = False, overwrite: bool = False,
          pseudopotential: bool = False) -> Graph:
    """Make both directions of every move.

    With a folder they are saved there, and only those that have changed are
    made again. If one cannot be met, the others are still saved. A file that
    has been edited, such as a tuned waveform, is replaced only with overwrite.
    """
    document = Document(graph, "graph")
    with Call() as call:
        output = call.folder / "moves" if folder is None else absolute(folder)
        data = call.run("graph build", document.file(call), output=output,
                        force=force, overwrite=overwrite,
                        pseudopotential=pseudopotential)
        return Graph(data, output, document, pseudopotential)


def route(graph: Source, *stops: str, built: PathLike | None = None,
          force: bool = False, pseudopotential: bool = False) -> Route:
    """Make one route, from only the moves that it needs."""
    with Call() as call:
        return _route(call, Document(graph, "graph"), stops,
                      None if built is None else absolute(built),
                      force, pseudopotential)


def _route(call: Call, document: Document, stops: tuple[str, ...],
           built: Path | None, force: bool, pseudopotential: bool) -> Route:
    if len(stops) < 2 or not all(isinstance(stop, str) for stop in stops):
        raise TypeError("a route takes two or more stops, each an argument; "
                        "for a list, give *stops")
    output = call.folder / "route.csv"
    data = call.run("graph route", document.file(call), *stops, output=output,
                    built=built, force=force, pseudopotential=pseudopotential)
    return Route(data, Waveform.read(output))


def _file(ends: tuple[str, str]) -> str:
    return "-".join(ends) + ".csv"
