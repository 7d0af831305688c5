"""Electrode voltages that move trapped ions fast and leave them cold.

    import ionglide
    move = ionglide.generate("job.toml")
    move.nbar, move.lab.nbar, move.names, move.t, move.volts

Each function runs the ionglide program, and its keywords are that command's
flags. A job, graph, problem or trap is a path, or a dict with the file's keys.
A quantity that goes in is a string with its unit, such as "4 us". What comes
out is in SI.
"""

import importlib.metadata

from . import calibrate, graph
from ._design import Design, design
from ._errors import Error, InputError, IonglideWarning, LimitError, LostError
from ._instruments import Port, export, ports, trigger, upload
from ._moves import dry_run, generate
from ._process import program, set_progress
from ._receipt import Change, Receipt
from ._result import Forecast, Result, Share, Transport
from ._shim import Shimmed, shim, unit_shims
from ._toml import load, save
from ._trap import Group, Survey, Trap, Well
from ._tune import Rehearsal, Tuning, tune
from ._waveform import Waveform

__all__ = [
    "Change", "Design", "Error", "Forecast", "Group", "InputError",
    "IonglideWarning", "LimitError", "LostError", "Port", "Receipt",
    "Rehearsal", "Result", "Share", "Shimmed", "Survey", "Transport", "Trap",
    "Tuning", "Waveform", "Well", "calibrate", "design", "dry_run", "export",
    "generate", "graph", "load", "ports", "program", "save", "set_progress",
    "shim", "trigger", "tune", "unit_shims", "upload",
]

try:
    __version__ = importlib.metadata.version(__name__)
except importlib.metadata.PackageNotFoundError:  # run from a checkout
    __version__ = "0+unknown"

# A traceback names an exception as it is imported.
for _class in Error, InputError, IonglideWarning, LimitError, LostError:
    _class.__module__ = __name__
