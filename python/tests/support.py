"""A small trap and job, and what the tests share."""

import functools
import importlib.util
import os
import subprocess
import tempfile
import unittest
import warnings
from pathlib import Path

import numpy as np

import ionglide

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RF = {"amplitude": "115 V", "frequency": "51 MHz"}

# Each electrode's rectangles, as x0, x1, y0, y1 in um.
RECTANGLES = {
    "RF": [(-3000, 3000, 40, 110), (-3000, 3000, -110, -40)],
    **{f"{side}{i + 3}": [(70 * i - 35, 70 * i + 35, y, y + 40)]
       for side, y in (("S", -40), ("N", 0)) for i in range(-2, 3)},
}
NAMES = list(RECTANGLES)[1:]

needs_toml = unittest.skipUnless(
    any(map(importlib.util.find_spec, ("tomllib", "tomli"))),
    "needs Python 3.11 or tomli")


def trap(**gains):
    return {"length_unit": "um", "rf": dict(RF), "electrode": [
        {"name": name, "kind": "rf" if name == "RF" else None,
         "gain": gains.get(name),
         "polygons": np.array([[(a, c), (b, c), (b, d), (a, d)]
                               for a, b, c, d in rectangles])}
        for name, rectangles in RECTANGLES.items()]}


def job(**move):
    return {
        "trap": trap(),
        "ion": {"species": "40Ca+"},
        "move": {"from": ["-20 um", "0 um"], "to": ("20 um", "0 um"),
                 "duration": "2 us", "axial_frequency": "1 MHz", **move},
        "dac": {"model": "sim", "sample_period": "40 ns", "bits": np.int64(16),
                "range": ["-10 V", "10 V"]},
        "filter": {"poles": ["2 MHz"]},
    }


@functools.cache
def transport():
    return ionglide.generate(job())


def potential(name, x, y, z):
    """The closed form for rectangles in a grounded plane: a solid angle."""
    def corner(u, v):
        u, v = u - x, v - y
        return np.arctan(u * v / (z * np.sqrt(u * u + v * v + z * z)))
    return sum(corner(b, d) - corner(a, d) - corner(b, c) + corner(a, c)
               for a, b, c, d in RECTANGLES[name]) / (2 * np.pi)


def command(*args):
    return subprocess.run([ionglide.program(), *map(str, args)], check=True,
                          capture_output=True, text=True).stdout


class Case(unittest.TestCase):
    """Works in an empty folder. A warning or a scratch file left fails it."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)
        self.scratch = Path(folder.name, "scratch µ")
        self.scratch.mkdir()
        self.addCleanup(setattr, tempfile, "tempdir", tempfile.tempdir)
        tempfile.tempdir = str(self.scratch)
        caught = warnings.catch_warnings()
        caught.__enter__()
        self.addCleanup(caught.__exit__)
        warnings.simplefilter("error")

    def tearDown(self):
        self.assertEqual(list(self.scratch.iterdir()), [])
