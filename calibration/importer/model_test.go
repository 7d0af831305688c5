package importer

import (
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	g "ionglide/calibration/importer/internal/gdstest"
	"ionglide/electrodes"
	"ionglide/electrodes/bem"
	"ionglide/internal/labdata"
)

// asciiSolid has a triangle of size 1 at each x.
func asciiSolid(name string, xs ...int) string {
	text := "solid " + name + "\n"
	for _, x := range xs {
		text += fmt.Sprintf("facet normal 0 0 1\nouter loop\nvertex %d 0 0\nvertex %d 0 0\nvertex %[1]d 1 0\nendloop\nendfacet\n", x, x+1)
	}
	return text + "endsolid\n"
}

// binaryModel has such a triangle for each x and attribute word.
func binaryModel(header string, facets ...[2]int) string {
	b := binary.LittleEndian.AppendUint32(fmt.Appendf(nil, "%-80s", header), uint32(len(facets)))
	for _, f := range facets {
		x := float32(f[0])
		b, _ = binary.Append(b, binary.LittleEndian, [12]float32{3: x, 6: x + 1, 9: x, 10: 1})
		b = binary.LittleEndian.AppendUint16(b, uint16(f[1]))
	}
	return string(b)
}

func cubeAround(x, y, z, half float64) *bem.Region {
	return &bem.Region{Lo: [3]float64{x - half, y - half, z - half}, Hi: [3]float64{x + half, y + half, z + half}}
}

func coarsely(opts Options) Options {
	opts.LengthUnit, opts.Region, opts.Solver.Tolerance, opts.Drive = 1e-3, cubeAround(0, 0, 2e-3, 1e-4), 1e-2, importDrive
	return opts
}

func potentialOf(t testing.TB, e electrodes.Electrode, at [3]float64) float64 {
	var d electrodes.Derivatives
	require.NoError(t, e.Field.DerivativesTo(&d, at, electrodes.Potential))
	return d.Potential
}

func TestModelGroups(t *testing.T) {
	type names = map[string]string
	faces := [][2]int{{0, 0}, {1, 1}, {2, 2}, {5, 3}, {6, 4}, {7, 5}}
	for _, c := range []struct {
		want  string
		opts  Options
		files []string
	}{
		{"RF:rf DC 1:dc", Options{}, []string{"m.stl", asciiSolid("RF", 0) + asciiSolid("DC 1", 2, 4) + asciiSolid("RF", 6) + asciiSolid("GND", 8)}},
		{"ball:dc", Options{}, []string{"m.txt", asciiSolid("ball", 0, 1)}},
		{"part1:dc part2:dc", Options{}, []string{"m.stl", asciiSolid("body", 0, 1, 3)}},
		{"all:dc", Options{Names: names{"body": "all"}}, []string{"m.stl", asciiSolid("body", 0, 1, 3)}},
		{"part1:dc part2:dc", Options{}, []string{"m.stl", asciiSolid("Gmsh Surface 1", 0) + asciiSolid("Gmsh Surface 2", 1) + asciiSolid("Gmsh Surface 3", 3)}},
		{"A:dc B:dc", Options{}, []string{"A.stl", asciiSolid("x", 0, 2), "B.STL", binaryModel("", [2]int{4, 7}, [2]int{5, 9})}},
		{"1:dc 2:dc", Options{}, []string{"m.stl", binaryModel("", [2]int{0, 1}, [2]int{2, 2}, [2]int{4, 1})}},
		{"A:rf B:rf", Options{Names: names{"7": "A", "9": "B"}, Drop: []string{"0"}, RF: []string{"A"}, Antiphase: []string{"B"}},
			[]string{"m.stl", binaryModel("", [2]int{0, 7}, [2]int{1, 0}, [2]int{2, 9})}},
		{"A:dc", Options{Names: names{"0": "A"}}, []string{"m.stl", binaryModel("", [2]int{0, 0}, [2]int{2, 0})}},
		{"A:dc part2:dc", Options{Names: names{"1": "A", "part3": "A"}}, []string{"m.stl", binaryModel("", [2]int{0, 0}, [2]int{2, 0}, [2]int{4, 0})}},
		{"part1:dc part2:dc", Options{}, []string{"m.stl", binaryModel("", faces...)}},
		{"part1:dc", Options{}, []string{"m.stl", binaryModel("Created by COMSOL", faces[:2]...)}},
		{"DC2:dc DC10:dc", Options{Names: names{"A": "DC10", "B": "DC2"}}, []string{"m.stl", asciiSolid("A", 0) + asciiSolid("B", 2)}},
		{"m:dc", Options{GroupBy: ByFile}, []string{"m.stl", binaryModel("", faces...)}},
	} {
		im, err := importFiles(t, coarsely(c.opts), c.files...)
		require.NoError(t, err, c.want)
		require.Equal(t, c.want, importedKinds(im))
		require.Equal(t, float64(-len(c.opts.Antiphase)), im.Trap.Electrodes[len(im.Sources)-1].Gain)
	}
}

func TestSkippedShieldsAndDroppedDoesNot(t *testing.T) {
	potential := func(opts Options, file string) float64 {
		im, err := importFiles(t, coarsely(opts), "m.stl", file)
		require.NoError(t, err)
		return potentialOf(t, im.Trap.Electrodes[0], [3]float64{0, 0, 2e-3})
	}
	alone, both := asciiSolid("A", 2), asciiSolid("A", 2)+asciiSolid("B", 0)
	require.Equal(t, potential(Options{}, alone), potential(Options{Drop: []string{"B"}}, both))
	require.InDelta(t, potential(Options{}, both), potential(Options{Skip: []string{"B"}}, both), 1e-2) // the tolerance
	require.Less(t, potential(Options{Skip: []string{"B"}}, both), 0.9*potential(Options{}, alone))
}

func TestModelRefusals(t *testing.T) {
	two := asciiSolid("A", 0) + asciiSolid("B", 2)
	for _, c := range []struct {
		want, file string
		opts       Options
	}{
		{"runs from [0 0 0] to [3 1 0]", two, Options{}},
		{"--region: a model is solved within a box", two, Options{LengthUnit: 1}},
		{"A and B touch at (1000, 0, 0) um", asciiSolid("A", 0) + asciiSolid("B", 1), coarsely(Options{})},
		{`--names: "C" is none of the groups, which are A, B`, two, coarsely(Options{Names: map[string]string{"C": "D"}})},
		{"--drop: no electrode is left", two, coarsely(Options{Drop: []string{"A", "B"}})},
		{`not by "colour"`, two, coarsely(Options{GroupBy: ByColour})},
		{"an STL model has its own", two, coarsely(Options{Thickness: 1e-6})},
		{"are for solving", topCell(pad(1, 0)), Options{Thickness: 1e-6}},
		{"leave out --region for the gapless model", topCell(pad(1, 0), pad(1, 1)), coarsely(Options{})},
		{"this is a field map", saddleTable("x,y,z,V", "p"), coarsely(Options{})},
	} {
		_, err := importFiles(t, c.opts, "m", c.file)
		require.ErrorIs(t, err, fs.ErrInvalid, c.want)
		require.ErrorContains(t, err, c.want)
	}
}

func TestForeignFormats(t *testing.T) {
	for _, c := range [][3]string{
		{"a.stl", "ISO-10303-21;\nHEADER;\n", "this is a STEP model, which is not read; export the electrodes from your CAD program as STL"},
		{"a.ipt", "\xd0\xcf\x11\xe0\x00", "as STL"},
		{"a.obj", "v 0 0 0\n", "save the mesh as STL"},
		{"a", "\ufeff {\n \"x\": [1,\n2,\n3]}", "this is JSON"},
		{"a.gds", "[[1,2,3,4],\n[1,2,4,5]]", "this is JSON"},
		{"a.dat", "MATLAB 5.0 MAT-file\x00", "in Python, and make the trap with ionglide.Trap.from_arrays"},
		{"a.dat", "\x89HDF\r\n\x1a\n\x00", "ionglide.Trap.from_arrays; h5py"},
		{"a.npz", "\x80\x04\x95\x00", "pickle, which is not read; load the arrays in Python"},
		{"a.npy", "\x93NUMPY\x01", "numpy.savez"},
		{"a.stl.gz", "\x1f\x8b\x08\x00", "unpack it"},
		{"a.stl", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"},
		{"a.txt", "Notes on the trap\n", "the formats that are read are STL"},
	} {
		_, err := importFiles(t, Options{}, c[0], c[1])
		require.ErrorIs(t, err, fs.ErrInvalid, c[2])
		require.ErrorContains(t, err, c[2])
		require.NotContains(t, err.Error(), "truncated")
	}
}

// A cube is a square layout as thick as it is wide. Its capacitance is 0.66067815 sides.
func TestLayoutWithThickness(t *testing.T) {
	at := [3]float64{5e-6, 5e-6, 195e-6}
	im, err := importFiles(t, Options{Region: cubeAround(at[0], at[1], at[2], 1e-6), Thickness: 10e-6}, "cube.gds", topCell(pad(1, 0)))
	require.NoError(t, err)
	require.InEpsilon(t, 0.66067815*10/200, potentialOf(t, im.Trap.Electrodes[0], at), 1e-4)
	require.Contains(t, strings.Join(im.Warnings, "\n"), "dielectrics")
}

// With gaps of 10 um, the null of an endless five-wire trap falls from 86.60 to 86.41 um.
func TestLayoutWithGaps(t *testing.T) {
	const far = 100_000_000
	var shapes []string
	for _, s := range []struct {
		name   string
		y0, y1 int
	}{{"GND", -far, -155_000}, {"RF", -145_000, -55_000}, {"C", -45_000, 45_000}, {"RF", 55_000, 145_000}, {"GND", 155_000, far}} {
		shapes = append(shapes, g.Box(1, -far, s.y0, far, s.y1), g.Text(1, s.name, 0, (s.y0+s.y1)/2))
	}
	im, err := importFiles(t, Options{Region: cubeAround(0, 0, 86e-6, 5e-6), Drive: importDrive, Solver: bem.Settings{Tolerance: 5e-4}}, "chip.gds", topCell(shapes...))
	require.NoError(t, err)
	require.Equal(t, "RF:rf C:dc", importedKinds(im))
	var d electrodes.Derivatives
	require.NoError(t, im.Trap.Electrodes[0].Field.DerivativesTo(&d, [3]float64{0, 0, 86.41e-6}, electrodes.Hessian))
	require.InDelta(t, 0, d.Gradient[2]/d.Hessian[2][2], 0.05e-6)
}

func TestLabModelGroups(t *testing.T) {
	for file, want := range map[string]int{"SimpleTrap": 7, "4rod": 6, "sphere": 1, "junction": 94, "surface": 12, "glasstrapcolor": 24} {
		groups, err := Groups(context.Background(), []string{labdata.Path(t, "data/stl/"+file+".stl")}, Options{LengthUnit: 1})
		require.NoError(t, err)
		require.Len(t, groups, want, file)
	}
}

// labModels has the meshes of other labs, with a check of each.
var labModels = []struct {
	file  string
	opts  Options
	check func(testing.TB, *Imported)
}{
	{"SimpleTrap", Options{
		LengthUnit: 1e-6, Region: cubeAround(0, 4e-6, 36e-6, 12e-6), Drop: []string{"0"}, Drive: electrodes.Drive{Amplitude: 50, Freq: 100e6},
		Names: map[string]string{"20943": "RF", "18994": "DC1", "18129": "DC2", "17962": "DC3", "18869": "DC4", "9495": "DC5"},
	}, checkSimpleTrap},
	{"4rod", Options{LengthUnit: 1e-2, Region: cubeAround(0, 0, 21e-3, 1e-4)}, checkRods},
	{"4rod", Options{LengthUnit: 1e-2, Region: cubeAround(0, 0, 21e-3, 1e-4), Solver: bem.Settings{Unrefined: true}}, checkRods},
	{"sphere", Options{LengthUnit: 1, Region: cubeAround(0, 0, 10, 1)}, func(t testing.TB, im *Imported) {
		require.InDelta(t, 0.993, 10*potentialOf(t, im.Trap.Electrodes[0], [3]float64{0, 0, 10}), 1e-3)
	}},
	{"surface", Options{LengthUnit: 1e-3, Region: cubeAround(0, 0, 90e-6, 30e-6)}, checkConverged},
	{"glasstrapcolor", Options{LengthUnit: 1e-3, Region: cubeAround(0, 0, 2.1e-3, 30e-6), Drop: []string{"20083"}}, checkConverged},
	{"junction", Options{LengthUnit: 1e-3, Region: cubeAround(0, 0, 100e-6, 30e-6)}, checkConverged},
}

// The reference is a converged solution by another code, good to 5e-5 V/V and 3 kHz.
func checkSimpleTrap(t testing.TB, im *Imported) {
	want := map[string]float64{"RF": 0.46631, "DC1": 0.26497, "DC2": 0.05614, "DC3": 0.07330, "DC4": 0.01423, "DC5": 0.05614}
	for _, e := range im.Trap.Electrodes {
		require.InDelta(t, want[e.Name], potentialOf(t, e, [3]float64{0, 4e-6, 36e-6}), 3e-4, e.Name)
	}
	var d electrodes.Derivatives
	for _, e := range im.Trap.Electrodes {
		if e.Kind == electrodes.RF {
			require.NoError(t, e.Field.DerivativesTo(&d, [3]float64{0, 3.91e-6, 35.73e-6}, electrodes.Hessian))
		}
	}
	// In the pseudopotential ω = q V c/(√2 m Ω), for a curvature c; the mean of the two modes is 8.4405 MHz for 25 u.
	c := math.Hypot((d.Hessian[1][1]-d.Hessian[2][2])/2, d.Hessian[1][2])
	require.InEpsilon(t, 8.4405e6, 9.64853e7/25*50*c/(math.Sqrt2*4*math.Pi*math.Pi*100e6), 2e-3)
	require.InDelta(t, 0, math.Hypot(d.Gradient[1], d.Gradient[2])/c, 0.03e-6)
}

// Parts 2 to 5 are the rods, in turn around the axis.
func checkRods(t testing.TB, im *Imported) {
	const r0 = 0.4571e-3
	efficiency := 0.0
	for k, e := range im.Trap.Electrodes[1:5] {
		var d electrodes.Derivatives
		require.NoError(t, e.Field.DerivativesTo(&d, [3]float64{0, 0, 21e-3}, electrodes.Hessian))
		efficiency += float64(2*(k%2)-1) * d.Hessian[0][1] * r0 * r0 / 2
	}
	require.InEpsilon(t, 0.9302, efficiency, 1e-3)
}

func checkConverged(t testing.TB, im *Imported) { require.Equal(t, bem.Converged, im.Solution.Status) }

func TestLabSimpleTrap(t *testing.T) {
	im, err := importLab(t, "stl/SimpleTrap.stl", labModels[0].opts)
	require.NoError(t, err)
	checkSimpleTrap(t, im)
}

func BenchmarkLabModels(b *testing.B) {
	for _, m := range labModels {
		b.Run(m.file, func(b *testing.B) {
			for b.Loop() {
				im, err := importLab(b, "stl/"+m.file+".stl", m.opts)
				require.NoError(b, err)
				m.check(b, im)
				b.ReportMetric(float64(im.Solution.Panels), "panels")
				b.ReportMetric(1e6*im.Solution.Error, "uV/V")
			}
		})
	}
}

// FuzzModel solves whatever the reader accepts, on a few panels.
func FuzzModel(f *testing.F) {
	f.Add(asciiSolid("A", 0, 1) + asciiSolid("B", 3))
	f.Add(binaryModel("", [2]int{0, 1}, [2]int{0, 1}, [2]int{1, 1}, [2]int{4, 2}))
	f.Fuzz(func(t *testing.T, file string) {
		im, err := importFiles(t, coarsely(Options{Solver: bem.Settings{MaxPanels: 100}}), "m.stl", file)
		if err != nil {
			require.ErrorIs(t, err, fs.ErrInvalid)
			return
		}
		require.False(t, math.IsNaN(im.Solution.Error))
	})
}
