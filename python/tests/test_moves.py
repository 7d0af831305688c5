import html
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import ionglide
from ionglide._call import Call
from ionglide._document import Document
from ionglide._files import table_columns

from . import support
from .support import EXAMPLES, Case, command, job, transport


class Generate(Case):
    def test_main_job_is_the_programs(self):
        path = EXAMPLES / "linear.toml"
        move = ionglide.generate(str(path))
        printed = command("generate", path, "-o", "w.csv", "--json")
        self.assertEqual(move.data, json.loads(printed))
        self.assertLess(move.nbar, 1e-4)
        self.assertGreater(move.lab.nbar, move.nbar)
        self.assertEqual(move.volts.shape, (202, len(move.names)))
        assert_allclose(move.t, 20e-9 * np.arange(202), rtol=1e-12)
        table = np.loadtxt("w.csv", delimiter=",", skiprows=2)
        assert_array_equal(move.volts, table[:, 1:])
        move.save("saved.csv")
        self.assertEqual(Path("saved.csv").read_bytes(),
                         Path("w.csv").read_bytes())

    def test_dict(self):
        move = transport()
        self.assertEqual(move.names, support.NAMES)
        self.assertLess(move.nbar, 1e-3)
        assert_allclose(move.frequencies[0], 1e6, rtol=0.01)
        assert_array_equal(move["N2"], move.volts[:, 6])
        self.assertGreater(move.stages["moved"], 1)
        shares = [share.nbar for share in move.lab.shares]
        self.assertEqual(shares, sorted(shares, reverse=True))

    @support.needs_toml
    def test_loaded_job_finds_its_trap_from_anywhere(self):
        text = (EXAMPLES / "starter.toml").read_text().replace("3 us", "3 µs")
        Path("lab").mkdir()
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be",
                         "utf-32", "cp1252"):
            Path("lab/job.toml").write_bytes(
                text.replace("\n", "\r").encode(encoding))
            loaded = ionglide.load("lab/job.toml")
            self.assertEqual(loaded["move"]["duration"], "3 µs")
            self.assertEqual(Path(loaded["trap"]),
                             Path("lab/starter.trap.toml").absolute())

    @support.needs_toml
    def test_saved_job_reads_back_after_its_folder_has_moved(self):
        Path("lab/jobs").mkdir(parents=True)
        with self.assertRaisesRegex(ionglide.InputError, "^trap .*Trap.save"):
            ionglide.save(job(), "lab/jobs/job.toml")
        ionglide.Trap(support.trap()).save("lab/trap.toml")
        ionglide.save({**job(), "trap": "lab/trap.toml"}, "lab/jobs/job.toml")
        Path("lab").rename("moved")
        loaded = ionglide.load("moved/jobs/job.toml")
        self.assertTrue(Path(loaded["trap"]).samefile("moved/trap.toml"))
        self.assertEqual(ionglide.dry_run(loaded, transport()).frequencies[0],
                         transport().frequencies[0])

    def test_result_survives_pickling_and_cannot_be_edited(self):
        move = pickle.loads(pickle.dumps(transport()))
        assert_array_equal(move.volts, transport().volts)
        with self.assertRaises(ValueError):
            move.volts[0, 0] = 1
        with self.assertRaises(AttributeError):
            move.volts = 2 * move.volts

    def test_found_duration_reaches_the_report_and_not_the_callers_dict(self):
        given = job()
        document = Document(given, "job")
        document.set_duration(3.2e-6)
        with Call() as call:
            text = document.file(call).read_text()
        self.assertIn('duration = "3.2e-06 s"', text)
        self.assertEqual(given["move"]["duration"], "2 us")

    def test_refusal_carries_limit_and_advice(self):
        weak = job()
        weak["dac"]["range"] = ["-10 mV", "10 mV"]
        with self.assertRaises(ionglide.LimitError) as raised:
            ionglide.generate(weak)
        error = pickle.loads(pickle.dumps(raised.exception))
        self.assertEqual(error.limit, "voltage range")
        self.assertTrue(error.reason and error.advice)
        self.assertIn(error.advice, str(error))

    def test_bad_dict_names_the_key_and_no_scratch_file(self):
        class Quantity(float):
            unit, to = "us", None

        for move, cause in [
                ({"duration": 2e-6}, 'no unit.*"2e-06 s"'),
                ({"duration": "2"}, "unit"),
                ({"from": np.array([-20e-6, 0])}, "unit"),
                ({"duration": Quantity(2)}, "Quantity is not read"),
                ({"duration": {"2 us"}}, "set is not"),
                ({"max_quanta": float("nan")}, "max_quanta"),
                ({"duraton": "2 us"}, "did you mean")]:
            with self.subTest(move), self.assertRaisesRegex(
                    ionglide.InputError, cause) as raised:
                ionglide.generate(job(**move))
            error = raised.exception
            self.assertIn(next(iter(move)), str(error))
            self.assertNotIn("scratch", str(error))
            self.assertEqual((error.file, error.line), (None, None))

    def test_bad_file_names_its_line(self):
        Path("-job.toml").write_text("\n\ntrap = \n")
        with self.assertRaises(ionglide.InputError) as raised:
            ionglide.generate("-job.toml")
        self.assertEqual(Path(raised.exception.file).name, "-job.toml")
        self.assertEqual(raised.exception.line, 3)


class DryRun(Case):
    def test_arrays_play_as_the_file_does(self):
        move = transport()
        backwards = ionglide.Waveform(
            move.names[::-1], move.t, move.volts[:, ::-1])
        result = ionglide.dry_run(job(), backwards)
        assert_allclose(result.nbar, move.nbar, rtol=1e-3)

    def test_warning_comes_from_the_callers_line(self):
        move = transport()
        slow = ionglide.Waveform(move.names, 1.03 * move.t, move.volts)
        with self.assertWarns(ionglide.IonglideWarning) as caught:
            result = ionglide.dry_run(job(), slow)
        self.assertEqual(caught.filename, __file__)
        self.assertIn(str(caught.warning), result.warnings)
        self.assertGreater(result.nbar, 100 * move.nbar)

    def test_lost_ion(self):
        move = transport()
        volts = move.volts.copy()
        volts[10:-1] = 9
        with self.assertRaises(ionglide.LostError) as raised:
            ionglide.dry_run(
                job(), ionglide.Waveform(move.names, move.t, volts))
        self.assertGreater(raised.exception.time, move.t[10])

    def test_bad_arrays(self):
        for names, t, volts in [
                ("ab", [0, 1, 2], np.zeros((2, 3))),
                ("aa", [0, 1], np.zeros((2, 2))),
                ("a", [0, 1], [[0], [np.nan]]),
                ("a", [0, 1], [[0], [1j]])]:
            with self.assertRaises(ionglide.InputError):
                ionglide.Waveform(list(names), t, volts)

    def test_other_programs_files_are_left_to_the_program(self):
        for text in ("t_s,N1 [mV]\n0,5\n", "",
                     "# ionglide waveform format 12\nt_s,N1\n0,5\n"):
            Path("w.csv").write_text(text)
            with self.assertRaisesRegex(ionglide.InputError, "path itself"):
                ionglide.Waveform.read("w.csv")

    def test_awkward_names_read_back(self):
        names = ["-x", "'a", 'b "µ", c']
        ionglide.Waveform(names, [0], [[1 / 3, 2, 3]]).save("w.csv")
        read = ionglide.Waveform.read("w.csv")
        self.assertEqual((read.names, read["-x"][0]), (names, 1 / 3))


class Report(Case):
    def test_shown_in_a_frame(self):
        page = transport().report("report.html")
        self.assertEqual(Path("report.html").read_text("utf-8"), page)
        self.assertIn("<svg", page)
        shown, base = transport()._repr_html_(), '<base href="about:srcdoc">'
        self.assertIn(html.escape(base), shown)
        self.assertIn(html.escape(page), shown.replace(html.escape(base), ""))

    @support.needs_toml
    def test_not_made_of_a_trap_that_has_changed(self):
        for name in "starter.toml", "starter.trap.toml":
            shutil.copy(EXAMPLES / name, name)
        move = ionglide.generate("starter.toml", pseudopotential=True)
        ionglide.Trap(support.trap()).save("starter.trap.toml")
        with self.assertRaisesRegex(ionglide.Error, "trap.toml has changed"):
            move.report()
        self.assertIn("No report", move._repr_html_())


class Design(Case):
    problem = {
        "duration": "1.9 us", "ion": {"species": "40Ca+"},
        "from": {"position": ["-20 um"], "frequencies": ["1 MHz"]},
        "to": {"position": ["20 um"], "frequencies": ["1 MHz"]},
    }

    def test_refusal_names_the_limit(self):
        # The mean speed alone is 21 m/s.
        slow = {"name": "slow", "quantity": "velocity", "max": "10 m/s"}
        with self.assertRaises(ionglide.LimitError) as raised:
            ionglide.design({**self.problem, "limit": [slow]}, controls=2)
        self.assertIn("slow", raised.exception.limit)
        self.assertIn("lengthen the duration", raised.exception.advice)
        self.assertEqual(raised.exception.data["status"], "infeasible")

    def test_force_obeys_newton_and_the_design_is_played(self):
        design = ionglide.design(self.problem)
        self.assertEqual(design.M.shape, (len(design.t), 1, 1))
        z, mass = design.z[:, 0], 39.96204 * 1.660539e-27
        acceleration = np.diff(z, 2) / design.t[1] ** 2
        force = mass * (acceleration + (design.M[:, 0, 0] * z)[1:-1])
        # A second difference on thousands of steps is good to 1e-6.
        assert_allclose(design.F[1:-1, 0], force, atol=1e-5 * force.max())
        self.assertIn("<svg", design._repr_svg_())
        move = ionglide.generate(job(), protocol=design, realised="met.csv")
        self.assertLess(move.nbar, 1e-3)
        met = table_columns(Path("met.csv").read_bytes())
        assert_allclose(met["z_x"][[0, -1]], z[[0, -1]], atol=0.25e-6)
