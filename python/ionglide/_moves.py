"""Generating a waveform, and playing one in simulation."""

from collections.abc import Mapping

from ._call import Call
from ._design import Design
from ._document import Document, Source
from ._files import PathLike, absolute
from ._result import Result, Transport
from ._waveform import Waveform, waveform_file


def generate(job: Source, *, force: bool = False, fastest: bool = False,
             coldest: bool = False, protocol: Design | PathLike | None = None,
             planned: PathLike | None = None, realised: PathLike | None = None,
             pseudopotential: bool = False) -> Transport:
    """Make the waveform for a job, or raise LimitError.

    force returns it even if it misses the job, unless it loses an ion.
    fastest finds the shortest duration that meets the job, and coldest the
    one that is coldest in the lab; put the result's duration in the job before
    a dry run or an upload. protocol plays a design's M(t) and F(t). planned
    and realised are files to write, with the z(t), M(t) and F(t) of the plan
    and those that the simulated ion meets.
    """
    document = Document(job, "job")
    with Call() as call:
        if isinstance(protocol, Design):
            protocol = call.put("protocol.csv", protocol._content)
        output = call.folder / "waveform.csv"
        data = call.run("generate", document.file(call), output=output,
                        force=force, fastest=fastest, coldest=coldest,
                        protocol=protocol and absolute(protocol),
                        planned=planned and absolute(planned),
                        realised=realised and absolute(realised),
                        pseudopotential=pseudopotential)
        if fastest or coldest:
            document.set_duration(data["duration_s"])
        return Transport(data, call.warnings, document, Waveform.read(output),
                         {"pseudopotential": pseudopotential})


def dry_run(job: Source, waveform: Waveform | PathLike, *,
            pseudopotential: bool = False, sample_period: str | None = None,
            tolerances: bool = False, errors: Mapping[str, str] | None = None,
            samples: int | None = None, seed: int | None = None,
            max_quanta: float | None = None, full_rf: bool = False,
            phases: int | None = None) -> Result:
    """Play any waveform through the simulated DAC, filter and trap.

    A hot ion is a result, and a lost one raises LostError. tolerances and
    full_rf add their studies to the result's data, under those names.
    """
    document = Document(job, "job")
    with Call() as call:
        path = waveform_file(call, waveform)
        data = call.run(
            "dry-run", document.file(call), path, tolerances=tolerances,
            errors=errors, samples=samples, seed=seed, max_quanta=max_quanta,
            full_rf=full_rf, phases=phases, sample_period=sample_period,
            pseudopotential=pseudopotential)
        return Result(data, call.warnings, document, path.read_bytes(), {
            "pseudopotential": pseudopotential,
            "sample_period": sample_period})
