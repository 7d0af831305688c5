import contextlib
import functools
import subprocess
import sys
import unittest
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import ionglide

from . import support
from .support import Case, job, transport

GRAPH = {
    "trap": support.trap(),
    "ions": {"a": "40Ca+"},
    "stops": {name: [{"at": [x, "0 um"], "axial_frequency": "1 MHz"}]
              for name, x in (("left", "-20 um"), ("right", "20 um"))},
    "moves": [{"between": ["left", "right"], "duration": "2 us"}],
    "dac": {"model": "pdq"},
    "filter": {"poles": ["2 MHz"]},
}


@functools.cache
def graph():
    return ionglide.graph.build(GRAPH)


@contextlib.contextmanager
def emulated_pdq():
    """Yield the emulator's port, and the lines that it prints."""
    ionglide.Trap(support.trap()).save("trap.toml")
    ionglide.save({**job(), "trap": "trap.toml", "dac": GRAPH["dac"]},
                  "pdq.toml")
    with subprocess.Popen(
            [ionglide.program(), "emulate", "pdq", "--job", "pdq.toml",
             "--save", "played.csv"], stdin=subprocess.PIPE, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as emulator:
        try:
            yield emulator.stdout.readline().strip(), emulator.stdout
        finally:
            emulator.terminate()


class Graphs(Case):
    def test_moves_join_and_make_a_route(self):
        there, back = graph().moves.values()
        assert_array_equal(there.volts[-1], back.volts[0])
        route = graph().route("left", "right", "left")
        self.assertEqual(route.stops, ["left", "right", "left"])
        self.assertTrue(all(move["kept"] for move in route.data["moves"]))
        self.assertLess(route.nbar, 0.01)
        assert_array_equal(route.volts[:len(there.t)], there.volts)
        self.assertIn("<svg", graph()._repr_svg_())

    def test_folder_is_used_again(self):
        Path("moves").mkdir()
        for (a, b), move in graph().moves.items():
            move.save(f"moves/{a}-{b}.csv")
        again = ionglide.graph.build(GRAPH, "moves")
        self.assertTrue(all(move.kept for move in again.moves.values()))
        ionglide.Waveform(move.names, move.t, 1.01 * move.volts).save(
            f"moves/{a}-{b}.csv")
        with self.assertRaisesRegex(ionglide.InputError, "`overwrite`"):
            ionglide.graph.build(GRAPH, "moves")
        again = ionglide.graph.build(GRAPH, "moves", overwrite=True)
        assert_array_equal(again.moves[a, b].volts, move.volts)
        with self.assertRaisesRegex(ionglide.InputError, "rigth"):
            ionglide.graph.route(GRAPH, "left", "rigth", built="moves")


def field_at(x, names, volts):
    """The closed form's field on the rf null, in V/m, for x in um."""
    here, step = np.array([x, 0, 66.29]), 1e-3

    def potential(point):
        return sum(v * support.potential(name, *point)
                   for name, v in zip(names, volts))

    return [(potential(here - d) - potential(here + d)) / (2e-6 * step)
            for d in step * np.eye(3)]


class Shims(Case):
    def test_unit_shims_make_a_volt_a_metre(self):
        for shims, x in [
                (ionglide.unit_shims(job(), transport()), 20),
                (graph().unit_shims()["right", "left"], -20)]:
            fields = [field_at(x, shims[a].names, shims[a].volts[-1])
                      for a in "xyz"]
            assert_allclose(fields, np.eye(3), atol=2e-3)

    def test_field_is_added_and_priced(self):
        def added(shimmed, plain, row, x):
            return field_at(x, plain.names,
                            shimmed.volts[row] - plain.volts[row])

        code = 1  # V/m: about what rounding ten electrodes' volts leaves
        table = {"x_um": np.array([-20, 20]), "ey (V/m)": [30, 60]}
        today = ionglide.shim(job(), transport(), table)
        assert_allclose(added(today, transport(), 0, -20), [0, 30, 0],
                        atol=code)
        assert_allclose(added(today, transport(), -1, 20), [0, 60, 0],
                        atol=code)
        assert_allclose(today.change.nbar_given, transport().nbar, rtol=1e-3)
        back = "right", "left"
        today = graph().shim(("0 V/m", "0 V/m", "-40 V/m"))[back]
        assert_allclose(added(today, graph().moves[back], 0, 20), [0, 0, -40],
                        atol=code)
        self.assertLess(today.change.nbar_played, 0.01)

    def test_bad_field(self):
        for field in "", (), 5, (10, 0, 0), np.ones(3), ("1 V/m", "2 V/m"):
            with self.subTest(field), self.assertRaises(ionglide.InputError):
                ionglide.shim(job(), transport(), field)


class Instruments(Case):
    def test_export(self):
        done = ionglide.export(job(), transport(), format="npz",
                               output="w.npz")
        self.assertEqual(done.files, [Path("w.npz").absolute()])
        self.assertEqual(done.changes, [])
        with np.load("w.npz") as archive:
            assert_array_equal(archive["volts"], transport().volts)
        with self.assertWarnsRegex(UserWarning, "^to_gate will take"):
            done = ionglide.export(job(), {"to_gate": transport()},
                                   format="ioncontrol", output="table.txt")
        self.assertIn("to_gate", "".join(f.read_text() for f in done.files))

    def test_too_many_events_is_a_limit(self):
        with self.assertRaises(ionglide.LimitError) as raised:
            ionglide.export({**job(), "dac": {"model": "fastino"}},
                            ionglide.Waveform(
                                support.NAMES, 392e-9 * np.arange(2000),
                                np.outer(np.arange(2000) % 2, np.ones(10))),
                            format="fastino", output="move.py")
        self.assertEqual(raised.exception.limit, "event rate")
        self.assertFalse(Path("move.py").exists())

    def test_adapting_has_a_cost(self):
        done = ionglide.upload({**job(), "dac": GRAPH["dac"]}, transport(),
                               check=True, correct=True, preset=True,
                               once=True)
        change = done.changes[0]
        self.assertGreater(change.deviation, 0)
        self.assertLess(change.nbar_played, 1e-3)
        self.assertEqual(done.messages[-1], "Nothing was sent.")

    @unittest.skipIf(sys.platform == "win32", "needs a pseudo-terminal")
    def test_emulated_pdq_plays_the_frame(self):
        back = graph().moves["right", "left"]
        with emulated_pdq() as (port, printed):
            with self.assertRaisesRegex(ionglide.InputError, "ramp.*`from_`"):
                ionglide.upload(graph(), port=port, ramp="1 ms")
            done = ionglide.upload(
                graph(), [("right", "left")], port=port, once=True,
                from_=graph().moves["left", "right"])
            self.assertIn("as frame 0", repr(done))
            ionglide.trigger(graph(), port=port)
            printed.readline()
        played = ionglide.Waveform.read("played.csv")
        assert_allclose(played.volts[-len(back.t):], back.volts, atol=1e-12)
