"""What a simulation says of a waveform."""

import html
import math
from dataclasses import dataclass, field

from ._call import Call
from ._document import Document
from ._errors import Error, Json
from ._files import Floats, PathLike, frozen, save
from ._waveform import Waveform


@dataclass(frozen=True)
class Share:
    """The quanta that one imperfection of the lab adds."""

    cause: str
    label: str
    nbar: float
    advice: str
    electrode: str | None
    """The one that matters most, for an error of single channels."""


@dataclass(frozen=True)
class Forecast:
    """The mean quanta to expect in the lab."""

    nbar: float
    static_nbar: float
    """The same, without noise and nonlinearity."""
    std_error: float
    lost_fraction: float
    typical: bool
    """The job has no [lab], so a typical apparatus stands in."""
    advice: str
    shares: list[Share] = field(repr=False)
    """The largest first."""
    apparatus: dict[str, float] = field(repr=False)
    """The [lab] that was assumed, in SI."""


def _forecast(lab: Json) -> Forecast:
    shares = [Share(s["cause"], s["label"], s["nbar"], s["advice"],
                    s.get("electrode")) for s in lab["shares"]]
    return Forecast(lab["nbar"], lab["static_nbar"], lab["std_error"],
                    lab["lost_fraction"], lab["typical"], lab["advice"],
                    shares, lab["apparatus"])


class Result:
    """How cold the ions arrive. In Jupyter it shows its report."""

    nbar: float
    """The model's quanta, over all modes, and the mean over the rf's phase."""
    worst_phase_nbar: float
    lab: Forecast | None
    """None only if no forecast could be made, which a warning explains."""
    fidelity: float
    frequencies: Floats
    """The last row's modes, ascending, in Hz."""
    nbar_modes: Floats
    mode_names: list[str]
    warnings: list[str]
    data: Json
    """All that the command prints with --json."""

    def __init__(self, data: Json, warnings: list[str], job: Document,
                 played: bytes, options: dict[str, object]) -> None:
        self.data, self.warnings = data, warnings
        self.nbar, self.fidelity = data["nbar"], data["fidelity"]
        self.worst_phase_nbar = data["worst_phase_nbar"]
        self.lab = _forecast(data["lab"]) if data["lab"] else None
        self.frequencies = frozen(data["frequencies_hz"])
        self.nbar_modes = frozen(data["nbar_modes"])
        self.mode_names = data["mode_names"]
        self._job, self._played, self._options = job, played, options
        self._page: str | None = None

    def report(self, path: PathLike | None = None) -> str:
        """Return the report, one HTML page, and write it to path if given."""
        if self._page is None:
            if changed := self._job.changed():
                raise Error(f"{changed[0]} has changed since this result, so "
                            "a report would describe another job")
            with Call(quiet=True) as call:
                page = call.folder / "report.html"
                call.run("dry-run", self._job.file(call),
                         call.put("waveform.csv", self._played),
                         report=page, **self._options)
                self._page = page.read_text(encoding="utf-8")
        if path is not None:
            save(path, self._page.encode())
        return self._page

    def _repr_html_(self) -> str:
        try:
            page = self.report()
        except Error as error:
            return f"<pre>{html.escape(f'{self!r} No report: {error}')}</pre>"
        # A frame keeps the page's styles and the notebook's apart. Without a
        # base of its own, a link to a section would load the notebook into it.
        page = page.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return (f'<iframe srcdoc="{html.escape(page)}" title="ionglide report"'
                ' style="width:100%;height:720px;border:0;resize:vertical">'
                "</iframe>")

    def __repr__(self) -> str:
        text = f"{self.nbar:.3g} quanta in the model"
        if self.lab:
            place = "a typical lab" if self.lab.typical else "your lab"
            text = f"{self.lab.nbar:.3g} quanta in {place}, {text}"
        return f"<{type(self).__name__}: {text}>"


class Transport(Result, Waveform):
    """A generated waveform, with how cold it leaves the ions."""

    duration: float
    """In s."""
    stages: dict[str, float]
    """The quanta after each stage; infinite where an ion is lost."""

    def __init__(self, data: Json, warnings: list[str], job: Document,
                 waveform: Waveform, options: dict[str, object]) -> None:
        super().__init__(data, warnings, job, waveform._text(), options)
        self._adopt(waveform)
        self.duration = data["duration_s"]
        self.stages = {s["name"]: math.inf if s["nbar"] is None else s["nbar"]
                       for s in data["stages"]}
