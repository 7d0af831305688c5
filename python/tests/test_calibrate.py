import re
import shutil

import numpy as np
from numpy.lib.recfunctions import append_fields
from numpy.testing import assert_allclose, assert_array_equal

import ionglide
from ionglide import calibrate

from . import support
from .support import Case, job, transport


class Calibrate(Case):
    def test_plan_measure_and_fit_find_a_hidden_gain(self):
        plan = calibrate.plan(job(), wells=14, measure=["x", "f1", "f2", "f3"])
        self.assertEqual(plan.names, support.NAMES)
        true = ionglide.Trap(support.trap(N3=1.03))
        for i, row in enumerate(plan.volts):
            near = f"{plan.columns['planned_x_m'][i]} m", "0 m"
            well = true.well("40Ca+", near, dict(zip(plan.names, row)))
            for column, value in zip(("x_m", "f1_hz", "f2_hz", "f3_hz"),
                                     (well.position[0], *well.frequencies)):
                plan.columns[column][i] = value
        plan.columns["sigma_m"][:], plan.columns["sigma_hz"][:] = 1e-9, 10
        plan.columns["f2_hz"][3] = np.nan
        fit = calibrate.fit(support.trap(), plan, ion="40Ca+",
                            priors={"gain": 0.2})
        self.assertEqual(fit.data["values"], 4 * 14 - 1)
        assert_allclose(fit.estimates["gain N3"].value, 1.03, atol=1e-4)
        at = "0 um,0 um,66 um"
        assert_allclose(fit.trap.potentials(at)["N3"],
                        true.potentials(at)["N3"], rtol=1e-4)
        plan.save("wells.csv")
        records = np.genfromtxt("wells.csv", delimiter=",", skip_header=1,
                                names=True)
        noted = append_fields(records, "note", ["dim, twice", ""] * 7,
                              usemask=False)
        again = calibrate.fit(support.trap(), noted, ion="40Ca+",
                              priors={"gain": 0.2})
        self.assertEqual(again.estimates, fit.estimates)
        with self.assertRaises(FileExistsError):
            plan.save("wells.csv")

    def test_converted_trap_keeps_its_frequencies(self):
        old = support.trap()
        old["rf"]["fitted_in"] = "pseudopotential"
        new = calibrate.convert({**job(), "trap": old})
        row = dict(zip(transport().names, transport().volts[0]))
        ask = "40Ca+", "-20 um", row  # a well on the rf null
        # Unconverted, the radial modes would be 2% higher.
        assert_allclose(
            new.well(*ask).frequencies,
            ionglide.Trap(old).well(*ask, pseudopotential=True).frequencies,
            rtol=2e-3)

    def test_filters_go_into_a_job(self):
        t = np.linspace(-0.2, 1, 200)
        noise = np.random.default_rng(1).normal(0, 1e-4, t.size)

        def step(mhz):
            return noise - np.expm1(-2 * np.pi * mhz * t.clip(0))

        one = calibrate.filter({"t_us": t, "volts": step(2)}, poles=1)
        assert_allclose(one.responses[""].estimates["pole 1"].value, 2e6,
                        rtol=1e-3)
        self.assertIn("<svg", one._repr_svg_())
        each = calibrate.filter({"t_us": t, "N3": step(1.8), "S3": step(2)},
                                poles=1)
        nbar = [ionglide.dry_run({**job(), "filter": table}, transport()).nbar
                for table in (one.table, {**one.table, **each.table})]
        self.assertLess(nbar[0], 1e-3)
        self.assertGreater(nbar[1], 0.1)


class Tune(Case):
    def test_cools_the_ion_and_outlives_a_failure(self):
        true = {**job(), "trap": support.trap(N3=1.02)}
        seen = []

        def measure(waveform):
            seen.append(waveform)
            if len(seen) == 3:
                raise KeyboardInterrupt
            return ionglide.dry_run(true, waveform, pseudopotential=True
                                    ).nbar_modes[0], 0.01

        with (self.assertWarnsRegex(UserWarning, "are kept") as caught,
              self.assertRaises(KeyboardInterrupt)):
            ionglide.tune(job(), transport(), measure, modes=[1],
                          pseudopotential=True)
        folder = re.search(r"Tuning\('(.*)'\)", str(caught.warning))[1]
        shutil.move(folder.replace("\\\\", "\\"), "kept")
        with self.assertRaisesRegex(ionglide.InputError, "go on with"):
            ionglide.tune(job(), transport(), measure, folder="kept")
        tuning = ionglide.Tuning("kept").run(measure)
        assert_array_equal(seen[3].volts, seen[2].volts)
        self.assertEqual(tuning.outcome, "reached")
        self.assertGreater(tuning.readings[0], 1)
        self.assertLess(measure(tuning.waveform)[0], 0.1)

    def test_rehearsal(self):
        tried, = ionglide.Tuning.rehearse(
            job(), transport(), start=5, seed=3, modes=[1],
            pseudopotential=True)
        self.assertEqual((tried.seed, tried.outcome), (3, "reached"))
        assert_allclose([tried.start_quanta, tried.readings[0]], 5, rtol=0.4)
        self.assertLess(tried.final_quanta, 0.1)

    def test_readings(self):
        tuning = ionglide.Tuning.start(job(), transport(), "t", modes=[1],
                                       pseudopotential=True)
        for bad in None, True, "3", (1, 2, 3):
            with self.assertRaises(TypeError):
                tuning.report(bad)
        with self.assertRaises(ionglide.InputError):
            tuning.report(np.nan)
        tuning.report(np.array([3.0, 0.5]))
        tuning.report("lost")
        assert_array_equal(tuning.readings, [3, np.nan])
        tuning.undo()
        assert_array_equal(tuning.readings, [3])
