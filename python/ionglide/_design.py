"""Protocols with no electrodes involved."""

import numpy as np

from ._call import Call
from ._document import Document, Source
from ._errors import Json
from ._files import Floats, PathLike, frozen, save, table_columns


class Design:
    """A protocol in d dimensions, in its problem's units."""

    t: Floats
    z: Floats
    """The ion's path, of shape (len(t), d)."""
    M: Floats
    """The curvature, of shape (len(t), d, d)."""
    F: Floats
    """The force, of shape (len(t), d)."""
    columns: dict[str, Floats]
    """Every column of the protocol's file, such as the width sigma_x."""
    nbar: float
    cost: float
    data: Json
    """All that the command prints with --json."""

    def __init__(self, data: Json, content: bytes, figure: str) -> None:
        self.data, self.nbar, self.cost = data, data["nbar"], data["cost"]
        self._content, self._figure = content, figure
        self.columns = columns = table_columns(content)
        axes = [a for a in "xyz" if f"z_{a}" in columns]
        self.t = columns["t"]
        self.z = frozen(np.transpose([columns[f"z_{a}"] for a in axes]))
        self.F = frozen(np.transpose([columns[f"F_{a}"] for a in axes]))
        self.M = frozen(np.transpose([
            [columns[f"M_{min(a, b)}{max(a, b)}"] for a in axes]
            for b in axes]))

    def save(self, path: PathLike) -> None:
        """Write the protocol's CSV file."""
        save(path, self._content)

    def _repr_svg_(self) -> str:
        return self._figure

    def __repr__(self) -> str:
        return f"<Design: cost {self.cost:.4g}, {self.nbar:.3g} quanta>"


def design(problem: Source, *, samples: int | None = None,
           controls: int | None = None) -> Design:
    """Find the protocol that does best on a problem's objectives.

    If none is found, this raises LimitError.
    """
    with Call() as call:
        table, plot = call.folder / "protocol.csv", call.folder / "plot.svg"
        data = call.run("design", Document(problem, "problem").file(call),
                        output=table, plot=plot, samples=samples,
                        controls=controls)
        return Design({k: v for k, v in data.items() if k != "file"},
                      table.read_bytes(), plot.read_text(encoding="utf-8"))
