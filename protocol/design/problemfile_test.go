package design

import (
	"io/fs"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
	"ionglide/invariant"
)

const siProblem = `duration = "4 us"
[ion]
species = "40Ca+"
[from]
position = ["0 um", "1 mm"]
frequencies = ["1 MHz", "2 MHz"]
[to]
position = ["30 um", "1 mm"]
frequencies = ["1 MHz", "2 MHz"]
axes = [[1, 1], [-0.7071, 0.7072]]
[[via]]
position = ["10 um", "1.01 mm"]
at = "1 us"
[[objective]]
quantity = "center"
direction = [3, 4]
weight = 3
scale = "2 um"
window = ["1 us", 0.5]
[[limit]]
quantity = "curvature"
entry = "M_xy"
min = "-2 MHz"
max = "5 /us^2"
`

func TestReadProblemInSI(t *testing.T) {
	p := problemFromText(t, siProblem)
	unit := 4e12 * math.Pi * math.Pi
	require.InEpsilon(t, 6.6359e-26, p.Mass, 1e-4)
	require.Equal(t, []invariant.Via{{Tau: 0.25, Position: mat3.Vec{10e-6, 1.01e-3}}}, p.Via)
	require.InDeltaSlice(t, []float64{2.5, -1.5}, []float64{p.To.M[0][0] / unit, p.To.M[0][1] / unit}, 1e-12)
	o, l := p.Objectives[0], p.Limits[0]
	require.Equal(t, Centre, o.Quantity.(Measure).Of)
	require.Equal(t, Window{0.25, 0.5}, o.Window)
	require.InEpsilonSlice(t, []float64{1.5e6, -4 * unit, 5e12}, []float64{o.Weight, *l.Min, *l.Max}, 1e-12)
}

func TestReadProblemRefuses(t *testing.T) {
	const null = `units = "natural"
duration = 3
curvature = "null"
potential = {polynomial = [[3, 0, 0, 1]]}
from = {position = [1]}
to = {position = [2]}
`
	for _, c := range [][4]string{
		{siProblem, `"4 us"`, `4`, `:1: duration: 4 has no unit`},
		{siProblem, `"4 us"`, `"-4 us"`, `duration: must be positive`},
		{siProblem, `duration = "4 us"`, ``, `duration: is missing`},
		{siProblem, `duration`, `dimensions = 3` + "\nduration", `dimensions: is 3`},
		{siProblem, `species = "40Ca+"`, ``, `ion.species`},
		{siProblem, `["30 um", "1 mm"]`, `["30 um"]`, `to.position: want 2`},
		{siProblem, `["1 MHz", "2 MHz"]`, `["1 MHz"]`, `from.frequencies: want one for each`},
		{siProblem, `"2 MHz"]`, `"0 MHz"]`, `from.frequencies: must be positive`},
		{siProblem, `-0.7071`, `0`, `45° apart`},
		{siProblem, `at = "1 us"`, `at = "4 us"`, `via[1].at`},
		{siProblem, `"center"`, `"centr"`, `did you mean "centre"?`},
		{siProblem, `direction = [3, 4]`, `axis = "z"`, `objective[1].axis`},
		{siProblem, `direction = [3, 4]`, `direction = [0, 0]`, `not all zero`},
		{siProblem, `direction = [3, 4]`, `mode = 1`, `has no modes`},
		{siProblem, `weight = 3`, `weight = 0`, `weight: must be positive`},
		{siProblem, `"2 um"`, `"2 us"`, `objective[1].scale`},
		{siProblem, `0.5]`, `0.1]`, `objective[1].window`},
		{siProblem, `0.5]`, `2]`, `fraction of the duration`},
		{siProblem, `[[limit]]`, "[[objective]]\nquantity = 'force'\n[[limit]]", `give each a scale`},
		{siProblem, `[[limit]]`, "[[objective]]\nquantity = 'velocity'\nrelative = true\n[[limit]]", `not positive in the first well`},
		{siProblem, `[[limit]]`, "[[objective]]\nquantity = 'mismatch'\n[[limit]]", `needs curvature = "null"`},
		{siProblem, `[[limit]]`, "[[limit]]\nquantity = 'width'\n[[limit]]", `limit[1]: needs a min or a max`},
		{siProblem, `[[limit]]`, "[[limit]]\norder = ['xy', 'yx']\n[[limit]]", `same entry twice`},
		{siProblem, `[[limit]]`, "[[limit]]\norder = ['xx', 'yy']", `a name and a window only`},
		{siProblem, `[[limit]]`, "[controls]\ncount = 201\n[[limit]]", `controls.count: is 201`},
		{siProblem, `[[limit]]`, "[controls]\nform = 'ful'\n[[limit]]", `did you mean "full"?`},
		{siProblem, `"-2 MHz"`, `"2 MHz"`, `limit[1].min: is above max`},
		{siProblem, `/us^2`, `/us`, `write it like`},
		{null, `3`, `"3 us"`, `want a plain number`},
		{null, `[1]}`, `[-1]}`, `does not confine`},
		{null, `[1]}`, `[1], frequencies = [1]}`, `the potential sets the well`},
		{null, `[3, 0`, `[3, 1`, `a power of y or z`},
		{null, `[3, 0`, `[2.5, 0`, `whole numbers`},
		{null, `"null"`, `"controlled"`, `used only with`},
	} {
		require.Contains(t, c[0], c[1])
		_, err := ReadProblem(savedText(t, "problem.toml", strings.Replace(c[0], c[1], c[2], 1)))
		require.ErrorIs(t, err, fs.ErrInvalid, c[2])
		require.ErrorContains(t, err, "problem.toml")
		require.ErrorContains(t, err, c[3])
	}
}
