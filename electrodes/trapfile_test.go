package electrodes

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
)

func TestWrittenTrapReadsBack(t *testing.T) {
	for _, name := range []string{"five-wire", "taper"} {
		trap, _ := exampleBasis(t, name)
		trap.StrayField = mat3.Vec{-75.5, 1e-3, 0}
		e := &trap.Electrodes[1]
		e.Name, e.Gain, e.Offset = `a "b" \ µ`, 1.0123, -2e-3
		path := filepath.Join(t.TempDir(), "t.toml")
		require.NoError(t, trap.WriteFile(path))
		back, err := ReadTrap(path)
		require.NoError(t, err)
		require.Equal(t, trap.Names(), back.Names())
		var totals [2]float64
		for i, trap := range []*Trap{trap, back} {
			var l Local
			require.NoError(t, calciumBasis(t, trap).LocalTo(&l, mat3.Vec{-300e-6, 5e-6, 60e-6}, Potential))
			totals[i] = l.TotalPotential([]float64{2})
		}
		require.InEpsilon(t, totals[0], totals[1], 1e-13)
	}
}

func TestBadTrapNamesThePlace(t *testing.T) {
	const head, square = "length_unit = \"um\"\n[[electrode]]\nname = \"A\"\n", "polygons = [[[0,0],[1,0],[1,1]]]\n"
	for text, want := range map[string]string{
		"[[electrode]]\nname = \"A\"\n" + square:                 "length_unit: is missing",
		`length_unit = "um"`:                                     "has 0 electrodes",
		head:                                                     "polygons",
		head + "polygons = [[[0,0],[1,0]]]":                      ":4: electrode[1].polygons: polygon 1 has 2 distinct vertices",
		head + "polygons = [[[0,0],[1,0],[2,0]]]":                "encloses no area",
		head + "polygons = [[[0,0],[1,0],[1,1,1]]]":              "vertex 3 of polygon 1",
		head + "polynomial = [[0.5,0,0,1]]":                      "whole numbers",
		head + square + `kind = "fixd"`:                          `did you mean "fixed"`,
		head + square + `kind = "rf"`:                            "rf.amplitude",
		head + square + "gain = 0":                               "cannot be zero",
		head + square + "[[electrode]]\nname = \"A\"\n" + square: `:6: electrode[2].name: two electrodes are named "A"`,
	} {
		path := filepath.Join(t.TempDir(), "bad.toml")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
		_, err := ReadTrap(path)
		require.ErrorIs(t, err, fs.ErrInvalid, text)
		require.ErrorContains(t, err, "bad.toml")
		require.ErrorContains(t, err, want)
	}
}

func TestAFileThatNeedsImportingSaysSo(t *testing.T) {
	for name, content := range map[string]string{"chip.gds": "\x00\x06\x00\x02\x02\x58\x00\x1c\x01\x02\x00\x00", "rods.STL": "solid rods\n", "maps": "\x89HDF\r\n\x1a\n\x00\x00\x00\x00"} {
		path := filepath.Join(t.TempDir(), name)
		_, err := ReadTrap(path)
		require.ErrorIs(t, err, fs.ErrNotExist)
		require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
		_, err = ReadTrap(path)
		require.ErrorContains(t, err, "not a trap file; make one from it with 'ionglide trap import'", name)
	}
}

func TestWhichTrapsCountAsFitted(t *testing.T) {
	const layout = "length_unit = \"um\"\n[rf]\nfrequency = \"40 MHz\"\n%s\n[[electrode]]\nname = \"RF\"\nkind = \"rf\"\npolynomial = [[0, 2, 0, 1e-4]]\n[[electrode]]\nname = \"DC\"\npolynomial = [[2, 0, 0, 1e-5]]\n%s"
	const typed, fitted, stray = "amplitude = \"105.6 V\"\n", "amplitude = \"105.64856431251064 V\"\n", "[stray]\nfield = [\"1 V/m\", \"0 V/m\", \"0 V/m\"]"
	for _, c := range []struct {
		top, dc string
		want    RFModel
	}{
		{typed, "gain_sigma = 1e-3", ""},
		{typed + stray, "gain = 1.02", ""},
		{fitted + stray, "gain = 1.02\ngain_sigma = 1e-4", PseudopotentialModel},
		{fitted + stray, "gain = 1.02", PseudopotentialModel},
		{fitted + "fitted_in = \"full\"\n" + stray, "gain = 1.02\ngain_sigma = 1e-4", FullRFModel},
	} {
		path := filepath.Join(t.TempDir(), "trap.toml")
		require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, layout, c.top, c.dc), 0o600))
		for range 2 { // as read, and as written again
			trap, err := ReadTrap(path)
			require.NoError(t, err)
			require.Equal(t, c.want, trap.FittedIn, c)
			require.Equal(t, c.want == PseudopotentialModel, trap.FitWarning(false) != "")
			require.Equal(t, c.want == FullRFModel, trap.FitWarning(true) != "")
			require.NoError(t, trap.WriteFile(path))
		}
	}
}
