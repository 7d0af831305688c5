"""Exports and uploads, of a job's waveforms or of a graph's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ._call import Call, Repeated
from ._document import Document, Source
from ._errors import InputError
from ._files import PathLike, absolute
from ._receipt import Receipt
from ._shim import Field, field_flag
from ._waveform import Waveform, waveform_file
from .graph import Graph

Played = Waveform | PathLike
Waveforms = Played | Sequence[Played] | Mapping[str, Played]
Chosen = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Port:
    """A serial port. What the system does not say of it is None."""

    name: str
    usb_id: str | None
    """The vendor and product, such as "0403:6014"."""
    serial: str | None
    product: str | None


def ports() -> list[Port]:
    """List this computer's serial ports, without opening any."""
    with Call() as call:
        return [Port(p["name"], p.get("usb_id"), p.get("serial"),
                     p.get("product")) for p in call.run("ports")["ports"]]


def export(job: Source | Graph, waveforms: Waveforms | Chosen | None = None, *,
           format: str, output: PathLike, correct: bool = False,
           shim: Field | None = None, from_: Played | None = None,
           ramp: str | None = None, clock: str | None = None,
           knot_spacing: str | None = None, event_period: str | None = None,
           log2_width: int | None = None, sample_period: str | None = None,
           pseudopotential: bool = False) -> Receipt:
    """Write waveforms for an instrument that has no serial link.

    waveforms is one, a list, or a dict whose keys name them in the file. With
    a Graph in place of the job it is a list of routes, each a list of stops,
    and by default every move. shim is a field, as for ionglide.shim.
    """
    return _send("export", job, waveforms, from_, shim, dict(
        format=format, output=absolute(output), correct=correct, ramp=ramp,
        clock=clock, knot_spacing=knot_spacing, event_period=event_period,
        log2_width=log2_width, sample_period=sample_period,
        pseudopotential=pseudopotential))


def upload(job: Source | Graph, waveforms: Waveforms | Chosen | None = None, *,
           port: str | None = None, check: bool = False, trigger: bool = False,
           once: bool = False, preset: bool = False, force: bool = False,
           correct: bool = False, shim: Field | None = None,
           from_: Played | None = None, ramp: str | None = None,
           max_jump: str | None = None, timeout: str | None = None,
           sample_period: str | None = None,
           pseudopotential: bool = False) -> Receipt:
    """Load waveforms into the instrument that dac.model names, and arm it.

    No output moves without trigger, ramp or preset. from_ is the waveform on
    whose last row a PDQ stands, or "zero". The rest is as for export.
    """
    return _send("upload", job, waveforms, from_, shim, dict(
        port=port, check=check, trigger=trigger, once=once, preset=preset,
        force=force, correct=correct, ramp=ramp, max_jump=max_jump,
        timeout=timeout, sample_period=sample_period,
        pseudopotential=pseudopotential))


def trigger(job: Source | Graph, *, port: str, frame: int | None = None,
            arm: bool = False, once: bool = False, disarm: bool = False,
            timeout: str | None = None) -> Receipt:
    """Play, arm or disarm what has been uploaded."""
    with Call() as call:
        document = (job._document if isinstance(job, Graph)
                    else Document(job, "job"))
        return Receipt(call.run(
            "trigger", document.file(call), port=port, frame=frame, arm=arm,
            once=once, disarm=disarm, timeout=timeout))


def _send(command: str, job: Source | Graph,
          waveforms: Waveforms | Chosen | None, from_: Played | None,
          shim: Field | None, options: dict[str, object]) -> Receipt:
    with Call() as call:
        if isinstance(from_, Waveform):
            from_ = waveform_file(call, from_, "from_")
        if isinstance(job, Graph):
            command, files = f"graph {command}", [job._document.file(call)]
            options["pseudopotential"] = (
                options["pseudopotential"] or job._pseudopotential)
            options.update(built=job._built(call), route=_routes(waveforms))
        else:
            files = [Document(job, "job").file(call),
                     *_waveform_files(call, waveforms)]
        if shim is not None:
            options["shim"] = field_flag(call, shim)
        return Receipt(call.run(command, *files, from_=from_, **options))


def _routes(chosen: object) -> Repeated:
    if chosen is None:
        return Repeated()
    if not (isinstance(chosen, (list, tuple)) and chosen and all(
            isinstance(stops, (list, tuple)) for stops in chosen)):
        raise TypeError("a graph takes a list of routes, such as "
                        '[("load", "gate"), ("gate", "load")]')
    return Repeated(",".join(stops) for stops in chosen)


def _waveform_files(call: Call, waveforms: object) -> list[Path]:
    if waveforms is None:
        raise TypeError("a job needs a waveform; for a graph's moves, give "
                        "what ionglide.graph.build returns")
    if isinstance(waveforms, (list, tuple)):
        return [waveform_file(call, w, f"waveform{i}")
                for i, w in enumerate(waveforms)]
    if not isinstance(waveforms, Mapping):
        return [waveform_file(call, waveforms)]
    files = []
    for name, waveform in waveforms.items():
        if not str(name).replace("-", "_").isidentifier():
            raise InputError(f"{name!r} cannot name a waveform; use a letter, "
                             "and then letters, digits, - and _")
        # The program names a waveform after its file.
        content = waveform_file(call, waveform, "0").read_bytes()
        files.append(call.put(f"{name}.csv", content))
    return files
