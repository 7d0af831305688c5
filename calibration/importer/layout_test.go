package importer

import (
	"io/fs"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	g "ionglide/calibration/importer/internal/gdstest"
	"ionglide/electrodes"
)

func topCell(elements ...string) string { return g.Library(g.Cell("top", elements...)) }

// pad is a square of 10 um, the n-th in a gapless row.
func pad(layer, n int) string { return g.Box(layer, 10_000*n, 0, 10_000*(n+1), 10_000) }

func padLabel(text string, n int) string { return g.Text(9, text, 10_000*n+5000, 5000) }

func TestLayoutNames(t *testing.T) {
	unit := g.Cell("unit", pad(1, 0), padLabel("inner", 0))
	for _, c := range []struct {
		file          string
		opts          Options
		want, warning string
	}{
		{topCell(pad(1, 0), pad(1, 1), padLabel("B", 1), padLabel("A", 0)), Options{}, "A:dc B:dc", ""},
		{topCell(pad(1, 0), pad(1, 1), pad(1, 2), padLabel("E1", 2), padLabel("lost", 5)), Options{}, "E1_:dc E2:dc E1:dc", "on no shape of layer 1: lost"},
		{topCell(pad(1, 0), pad(1, 1), pad(1, 2), padLabel("RF", 0), padLabel("RF", 2)), Options{RF: []string{"RF"}}, "RF:rf E2:dc", "joined as one electrode: RF"},
		// A is on the shared edge, and the other shape is taken.
		{topCell(pad(1, 0), pad(1, 1), g.Text(9, "A", 10_000, 5000), padLabel("B", 1)), Options{}, "A:dc B:dc", ""},
		// Each label is on a corner that two shapes share, but is the first of only one.
		{topCell(pad(1, 0), pad(1, 1), g.Text(9, "B", 10_000, 0)), Options{}, "E1:dc B:dc", ""},
		// Tiles that are each labelled at the same corner, or on both sides of one edge.
		{topCell(pad(1, 0), pad(1, 1), pad(1, 2), g.Text(9, "A", 20_000, 10_000), g.Text(9, "A", 10_000, 10_000), g.Text(9, "A", 0, 10_000)), Options{}, "A:dc", "joined as one electrode: A"},
		// Each is labelled at its right corner, which is the first vertex of the next.
		{topCell(pad(1, 0), pad(1, 1), pad(1, 2), g.Text(9, "A", 10_000, 0), g.Text(9, "B", 20_000, 0), g.Text(9, "C", 30_000, 0)), Options{}, "A:dc B:dc C:dc", ""},
		{topCell(pad(1, 0), pad(1, 1), g.Box(1, 0, 10_000, 10_000, 20_000), g.Box(1, 10_000, 10_000, 20_000, 20_000),
			g.Text(9, "A", 10_000, 10_000), g.Text(9, "A", 20_000, 10_000), g.Text(9, "A", 10_000, 20_000), g.Text(9, "A", 20_000, 20_000)), Options{}, "A:dc", ""},
		{topCell(pad(1, 0), pad(1, 1), padLabel("A", 0), padLabel("A", 1), g.Text(9, "A", 10_000, 5000)), Options{}, "A:dc", "joined as one electrode: A"},
		{topCell(pad(1, 0), pad(1, 1), pad(1, 2), g.Text(9, "A", 10_000, 5000)), Options{LabelLayer: "none", Names: map[string]string{"E1": "B", "E3": "B"}}, "B:dc E2:dc", ""},
		{topCell(g.Box(0, -5000, -5000, 50_000, 50_000), pad(1, 0), pad(1, 1), pad(2, 3), padLabel("A", 0), padLabel("B", 1)), Options{}, "A:dc B:dc", "layer 1 is taken"},
		{topCell(pad(1, 0), pad(2, 1), pad(3, 2)), Options{Layer: "1/0, 3"}, "E1:dc E2:dc", ""},
		{topCell(pad(1, 0), padLabel("A", 0), g.Text(8, "note", 10, 10)), Options{LabelLayer: "9"}, "A:dc", ""},
		{g.Library(unit, g.Cell("top", g.Array("unit", 0, 0, 2, 1, 20_000, 0), padLabel("A", 0))), Options{}, "A:dc inner:dc", ""},
		{g.Library(unit, g.Cell("other", pad(1, 0))), Options{Cell: "unit"}, "inner:dc", ""},
	} {
		c.opts.Drive = importDrive
		im, err := importFiles(t, c.opts, "chip.gds", c.file)
		require.NoError(t, err, c.want)
		require.Equal(t, c.want, importedKinds(im))
		require.Contains(t, strings.Join(im.Warnings, "\n"), c.warning)
	}
	im, err := importFiles(t, Options{}, "A.gds", topCell(pad(1, 0), pad(1, 2)), "B.dat", topCell(pad(1, 1)))
	require.NoError(t, err)
	require.Equal(t, "A:dc B:dc", importedKinds(im))
}

func TestGapsBesideTheRFAreNamed(t *testing.T) {
	for gap, want := range map[int]string{0: "", 6000: "the gaps of 6 um beside the rf count as ground", 60_000: ""} {
		im, err := importFiles(t, Options{RF: []string{"E1"}, Drive: importDrive}, "chip.gds",
			topCell(g.Box(1, -1e6, 0, 1e6, 70_000), g.Box(1, -40_000, 70_000+gap, 40_000, 300_000)))
		require.NoError(t, err)
		warnings := strings.Join(im.Warnings, "\n")
		require.Contains(t, warnings, want)
		require.Equal(t, want != "", strings.Contains(warnings, "gaps"))
	}
}

// Above its middle, a square of half-width a at the height a fills a sixth of
// the sphere, and so has a third of a volt.
func TestOverlappingShapesCountOnce(t *testing.T) {
	im, err := importFiles(t, Options{}, "chip.gds", topCell(
		g.Box(1, 0, 0, 7000, 10_000), g.Path(1, 0, 6000, 7000, 0, 7000, 10_000), g.Boundary(1, 0, 0, 10_000, 3000, 1000, 9000),
		g.Box(1, 0, 0, 7000, 10_000), g.Text(1, "A", 9000, 9000)))
	require.NoError(t, err)
	require.Equal(t, "A:dc", importedKinds(im))
	require.Contains(t, im.Warnings[0], "joined as one piece of metal in A")
	var d electrodes.Derivatives
	require.NoError(t, im.Trap.Electrodes[0].Field.DerivativesTo(&d, [3]float64{5e-6, 5e-6, 5e-6}, electrodes.Potential))
	require.InEpsilon(t, 1.0/3, d.Potential, 1e-12)
}

func TestLayoutRefusals(t *testing.T) {
	two := topCell(pad(1, 0), pad(2, 1))
	for _, c := range []struct {
		want, file string
		opts       Options
	}{
		{"choose one with --layer. The layers with shapes are 1/0 (1), 2/0 (1)", two, Options{}},
		{"no shape on layer 1/7", two, Options{Layer: "1/7"}},
		{"not a layer", two, Options{Layer: "metal"}},
		{"no label on layer 4", two, Options{LabelLayer: "4"}},
		{`did you mean "top"`, two, Options{Cell: "tpo"}},
		{"truncated", two[:len(two)-4], Options{}},
		{"not a GDSII file", "x,y,z,V\n", Options{}},
		{"top cells are a, b", g.Library(g.Cell("a", pad(1, 0)), g.Cell("b", pad(1, 0))), Options{}},
		{"no shapes", topCell(padLabel("A", 0)), Options{}},
		{"are on one shape", topCell(pad(1, 0), padLabel("A", 0), padLabel("B", 0)), Options{}},
		{"shapes that overlap", topCell(pad(1, 0), g.Box(1, 9000, 0, 20_000, 10_000), padLabel("A", 0), padLabel("B", 1)), Options{}},
		{"on the edge between two shapes; move it inside one, or ignore the labels with --label-layer none", topCell(pad(1, 0), pad(1, 1), g.Text(9, "A", 10_000, 5000)), Options{}},
		{"limit of 2000 electrodes", g.Library(g.Cell("a", pad(1, 0)), g.Cell("top", g.Array("a", 0, 0, 50, 50, 20_000, 20_000))), Options{}},
	} {
		_, err := importFiles(t, c.opts, "chip.gds", c.file)
		require.ErrorIs(t, err, fs.ErrInvalid, c.want)
		require.ErrorContains(t, err, c.want)
	}
}

// Two long rails from a to b on either side of the axis have their null at the height √(ab).
func TestSurveyFindsTheAxis(t *testing.T) {
	ion, err := electrodes.ParseIon("40Ca+")
	require.NoError(t, err)
	const far = 30_000_000
	im, err := importFiles(t, Options{RF: []string{"E[12]"}, Drive: importDrive}, "chip.gds",
		topCell(g.Box(1, 40_000, -far, 110_000, far), g.Box(1, -110_000, -far, -40_000, far), g.Box(1, -40_000, -100_000, 20_000, 300_000)))
	require.NoError(t, err)
	for _, line := range []*[2][3]float64{nil, {{5e-6, -100e-6, 0}, {5e-6, 300e-6, 0}}} {
		stations, err := Survey(im.Trap, ion, line, 2)
		require.NoError(t, err)
		require.Len(t, stations, 5)
		for i, s := range stations {
			require.InDeltaSlice(t, []float64{0, float64(i-1) * 100e-6, math.Sqrt(40*110) * 1e-6}, s.Position[:], 1e-9)
			require.InEpsilon(t, s.MathieuQ*importDrive.Freq/math.Sqrt(8), s.Freqs[0], 1e-4)
		}
	}
	im.Trap.Electrodes = im.Trap.Electrodes[2:]
	_, err = Survey(im.Trap, ion, nil, 2)
	require.ErrorIs(t, err, electrodes.ErrNoWell)
}

// Between two rings the minimum is a circle, and the same all the way round.
func TestSurveyFollowsABend(t *testing.T) {
	arc := func(inner, outer, from, to float64) string {
		var xy []int
		for i := range 402 {
			r, k := outer, float64(i)
			if i > 200 {
				r, k = inner, float64(401-i)
			}
			sin, cos := math.Sincos(from + (to-from)*k/200)
			xy = append(xy, int(r*cos*1000), int(r*sin*1000))
		}
		return g.Boundary(1, xy...)
	}
	im, err := importFiles(t, Options{RF: []string{"E[12]"}, Drive: importDrive}, "chip.gds",
		topCell(arc(890, 960, -1, 3), arc(1040, 1110, -1, 3), arc(965, 1035, 0.3, 0.4), arc(965, 1035, 1.2, 1.3)))
	require.NoError(t, err)
	ion, err := electrodes.ParseIon("40Ca+")
	require.NoError(t, err)
	stations, err := Survey(im.Trap, ion, nil, 20)
	require.NoError(t, err)
	require.Greater(t, len(stations), 50)
	for _, s := range stations {
		require.InDelta(t, 1e-3, math.Hypot(s.Position[0], s.Position[1]), 5e-6)
		require.InEpsilon(t, s.Freqs[1], s.Freqs[0], 2e-3)
	}
}

// FuzzImport runs whole files through naming and fitting.
func FuzzImport(f *testing.F) {
	f.Add(topCell(pad(1, 0), pad(1, 1), g.Path(1, 1, 500, 0, 0, 9000, 9000, 0, 9000), pad(2, 1), padLabel("RF", 0), g.Text(9, "B", 10_000, 0)))
	f.Add(saddleTable("x,y,z,V (V) @ n=1,Ex,Ey,Ez,pseudo", "pxyzs"))
	f.Fuzz(func(t *testing.T, file string) {
		im, err := importFiles(t, Options{Drive: importDrive}, "RF", file)
		if err != nil {
			require.ErrorIs(t, err, fs.ErrInvalid)
			return
		}
		require.Len(t, im.Sources, len(im.Trap.Electrodes))
	})
}
