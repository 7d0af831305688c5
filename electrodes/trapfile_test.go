package electrodes

import (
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
