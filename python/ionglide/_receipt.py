"""What a command did to a waveform, a file or an instrument."""

from dataclasses import dataclass
from pathlib import Path

from ._errors import Json


@dataclass(frozen=True)
class Change:
    """What it cost to shim a waveform, or to change it for the instrument.

    The quanta are None where a dry run has no result, as for a lost ion.
    """

    deviation: float
    """The largest, in V."""
    nbar_given: float | None
    nbar_played: float | None
    """After a shim, this is in the stray field that it cancels."""


class Receipt:
    """What an export, an upload or a trigger did."""

    messages: list[str]
    files: list[Path]
    changes: list[Change]
    """In the order made; empty if every waveform is played as it stands."""

    def __init__(self, data: Json) -> None:
        self.messages = data["messages"]
        self.files = [Path(file) for file in data.get("files", [])]
        self.changes = [
            Change(c["deviation_v"], c["nbar_given"], c["nbar_played"])
            for c in data.get("changes", [])]

    def __repr__(self) -> str:
        return "\n".join(self.messages)
