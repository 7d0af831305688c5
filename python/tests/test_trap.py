import os
import pickle
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import ionglide
from ionglide import Trap

from . import support
from .support import EXAMPLES, RECTANGLES, Case, potential

DRIVE = {"rf_amplitude": "115 V", "rf_frequency": "51 MHz"}
AT = "3 um", "1 um", "67 um"
AXES = np.arange(-12, 13, 2.), np.arange(-8, 9, 2.), np.arange(56, 77, 2.)


def maps(grid, *names):
    return {name: potential(name, *grid) for name in names or RECTANGLES}


class Traps(Case):
    def check_potentials(self, trap, **sources):
        found = trap.potentials(AT)
        self.assertEqual(set(found), set(sources))
        # Samples 2 um apart, 66 um above the electrodes, interpolate to 1e-8.
        assert_allclose(
            [found[name] for name in sources],
            [potential(name, 3, 1, 67) for name in sources.values()],
            atol=1e-7)

    @support.needs_toml
    def test_arrays_give_the_well_of_the_polygons(self):
        grid = np.meshgrid(*AXES, indexing="ij")
        trap = Trap.from_arrays(*AXES, maps(grid), length_unit="um", rf="R*",
                                **DRIVE)
        self.assertRegex(trap.summary, "\nRF +rf .*-\n")
        self.assertTrue(trap.survey("40Ca+", rows=2).depth_is_lower_bound[0])
        Path("lab").mkdir()
        trap.save("lab/mine.toml")
        os.rename("lab", "moved")
        Trap("moved/mine.toml").save("copy.toml")
        self.assertTrue(Path("copy.maps.npz").exists())
        self.check_potentials(Trap("copy.toml"),
                              **{name: name for name in support.NAMES})
        electrodes = ionglide.load("copy.toml")["electrode"]
        self.assertEqual([e["name"] for e in electrodes], list(RECTANGLES))
        ask = "40Ca+", ("0 um", "0 um"), {"N3": -0.2, "S3": np.float32(-0.2)}
        well, exact = trap.well(*ask), Trap(support.trap()).well(*ask)
        assert_allclose(well.frequencies, exact.frequencies, rtol=1e-4)
        assert_allclose(well.position, exact.position, atol=1e-9)

    def test_grids_as_people_hold_them(self):
        ij, xy = np.meshgrid(*AXES, indexing="ij"), np.meshgrid(*AXES)
        sparse = np.meshgrid(*AXES, sparse=True)
        cube = [axis[-9:] for axis in AXES]
        points = [c.ravel() for c in xy]
        for label, coordinates, grid in [
                ("MATLAB's meshgrid", xy, xy),
                ("MATLAB's vectors", [a[None] for a in AXES], ij),
                ("sparse", sparse, sparse),
                ("a cube", cube, np.meshgrid(*cube, indexing="ij")),
                ("a list of points", points, points)]:
            with self.subTest(label):
                # In a file these names would mean something else.
                arrays = dict(zip(("x", "V", 'E"x', "RF[1]"),
                                  maps(grid, "N4", "S2", "N1", "RF").values()))
                trap = Trap.from_arrays(*coordinates, arrays, length_unit="um",
                                        rf="RF[1]", **DRIVE)
                self.check_potentials(trap, x="N4", V="S2", **{'E"x': "N1"})

    def test_bad_arrays(self):
        good = maps(np.meshgrid(*AXES, indexing="ij"), "N3")["N3"]
        for arrays, options, cause in [
                ({"A": good, "B": good.T}, {}, r"B .*\[x, y, z\]"),
                ({"A": good * 1j}, {}, "A .*complex"),
                ({"A": good * np.nan}, {}, "A is NaN everywhere"),
                ({"A": good}, {"rf": "RF"}, "'RF' is none"),
                ({"A": good}, {"length_unit": 1e-6}, "^`length_unit`: "),
                ({"A": good}, {"rf": "A"}, "rf_amplitude"),
                ({"a=b": good}, {}, "cannot name"),
                ({}, {}, "empty")]:
            with self.subTest(cause), self.assertRaisesRegex(
                    ionglide.InputError, cause):
                Trap.from_arrays(*AXES, arrays,
                                 **{"length_unit": "um", **options})

    def test_layout_and_survey(self):
        trap = Trap.from_files(EXAMPLES / "five-wire.gds", rf="RF*", **DRIVE)
        survey = trap.survey("40Ca+", rows=3)
        self.assertEqual(survey.kinds["N1"], "dc")
        # Infinite rails from a to b have their null at sqrt(a b).
        assert_allclose(survey.positions[:, 2], 1e-6 * np.sqrt(40 * 110),
                        rtol=2e-3)
        self.assertFalse(survey.depth_is_lower_bound.any())
        self.assertIn("<svg", survey._repr_svg_())
        with self.assertWarnsRegex(UserWarning, "no rf"):
            bare = Trap(EXAMPLES / "taper.trap.toml").survey("40Ca+")
        self.assertIsNone(bare._repr_svg_())

    def test_groups_of_a_model(self):
        groups = Trap.groups(EXAMPLES / "rods" / "rods.stl", length_unit="mm",
                             names={"4": "WIDE"}, drop=["1", "2"])
        self.assertEqual(set(groups), {"3", "WIDE"})
        assert_allclose(groups["WIDE"].upper, [150e-6, 150e-6, 2.5e-3], 1e-6)

    def test_files_of_other_programs_point_to_from_arrays(self):
        Path("f.mat").write_bytes(b"MATLAB 5.0 MAT-file" + bytes(109))
        Path("f.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(88))
        Path("f.pkl").write_bytes(pickle.dumps({"x": AXES[0]}))
        np.save("f.npy", {"x": AXES[0]})
        np.savez("f.npz", fields={"x": AXES[0]})
        for ending in "mat", "h5", "pkl", "npy", "npz":
            with self.assertRaisesRegex(ionglide.InputError, "from_arrays"):
                Trap.from_files(f"f.{ending}", length_unit="um")

    def test_two_ions_stretch_at_root_three(self):
        well = Trap(support.trap()).well(
            ["40Ca+"] * 2, "0 um,0 um", {"N3": -0.2, "S3": -0.2})
        self.assertEqual(well.mode_vectors.shape, (6, 2, 3))
        assert_allclose(well.frequencies[1] / well.frequencies[0], 3 ** 0.5,
                        rtol=0.01)

    def test_point_needs_its_unit(self):
        with self.assertRaisesRegex(ionglide.InputError, "^`at`: .*unit"):
            Trap(support.trap()).potentials((0, 0, 66e-6))
