package shim

import (
	"context"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol"
	"ionglide/sim"
)

var starter = sync.OnceValues(func() (*protocol.Job, *dac.Waveform) {
	job, err := protocol.ReadJob("../../examples/starter.toml")
	if err != nil {
		panic(err)
	}
	job.DAC, job.Pseudopotential = dac.PDQ.Defaults(), true
	t, err := protocol.Generate(context.Background(), job, protocol.Options{})
	if err != nil {
		panic(err)
	}
	return job, t.Waveform
})

// The field and the curvature come here from differences of potentials, at the voltages after the filter.
func TestUnitShimsAddAFieldAndNoCurvature(t *testing.T) {
	job, w := starter()
	shims, err := Unit(t.Context(), job, w)
	require.NoError(t, err)
	basis, err := electrodes.NewBasis(job.Trap, job.Ion)
	require.NoError(t, err)
	flight, err := job.System().Record(w)
	require.NoError(t, err)
	for axis, s := range shims {
		for i := 0; i < flight.Len(); i += 7 {
			at := flight.At(i)
			volts := slices.Clone(s.Volts.Row(0))
			for k := 1; k < w.Len() && float64(k)*w.Period < at.Time; k++ {
				share := 1 - math.Exp(-2*math.Pi*job.Filter.Poles[0]*(at.Time-float64(k)*w.Period))
				for e := range volts {
					volts[e] += share * (s.Volts.Row(k)[e] - s.Volts.Row(k - 1)[e])
				}
			}
			potential := func(along int, h float64) (sum float64) {
				var local electrodes.Local
				p := at.Position
				p[along] += h
				require.NoError(t, basis.LocalTo(&local, p, 0))
				return local.TotalPotential(volts) - local.TotalPotential(make([]float64, len(volts)))
			}
			const h = 1e-6
			for along := range 3 {
				var want [3]float64
				want[axis] = 1
				// The rows are steps, which the filter does not smooth entirely.
				require.InDelta(t, want[along], (potential(along, -h)-potential(along, h))/(2*h), 5e-3)
				// One electrode alone would add about 1 V/m over the ion's height: 15000 V/m².
				require.InDelta(t, 0, (potential(along, h)-2*potential(along, 0)+potential(along, -h))/(h*h), 300)
			}
		}
	}
}

func TestShimsCancelAStrayField(t *testing.T) {
	job, w := starter()
	stray := [3]float64{-60, 40, 90}
	lab := job.System().With(sim.Deviation{StrayField: stray})
	hot, err := lab.Run(w)
	require.NoError(t, err)
	require.Greater(t, hot.Nbar, 1.0)

	shims, err := Solve(t.Context(), job, w, Uniform(mat3.Scale(-1, stray)))
	require.NoError(t, err)
	shimmed, err := shims[0].Apply(t.Context())
	require.NoError(t, err)
	require.NotNil(t, job.DAC.EncodingOf(shimmed), "it keeps its lines")
	cold, err := lab.Run(shimmed)
	require.NoError(t, err)
	require.Less(t, cold.Nbar, 1e-3)
	require.Less(t, mat3.Dist(cold.Final.Position, job.Move.To), 0.25e-6) // unshimmed, it is 3.7 um away

	// A waveform that begins where this one ends has the same shimmed codes there.
	rest := *job
	rest.Move.From = job.Move.To
	shims, err = Solve(t.Context(), &rest, &dac.Waveform{Names: w.Names, Period: w.Period, Volts: w.Row(w.Len() - 1)}, Uniform(mat3.Scale(-1, stray)))
	require.NoError(t, err)
	next, err := shims[0].Apply(t.Context())
	require.NoError(t, err)
	next, err = job.DAC.Round(next)
	require.NoError(t, err)
	require.Equal(t, shimmed.Row(w.Len()-1), next.Row(0))
}

func TestShimsKeepToTheWiringAndTheRange(t *testing.T) {
	original, w := starter()
	job := *original
	job.Wiring = protocol.Wiring{Held: map[string]float64{"N1": 0}}
	for _, pair := range "1234567" {
		job.Wiring.Tied = append(job.Wiring.Tied, []string{"N" + string(pair), "S" + string(pair)})
	}
	shims, err := Unit(t.Context(), &job, w)
	require.NoError(t, err)
	require.Less(t, shims[0].Miss, 0.01)
	require.InDelta(t, 1, shims[1].Miss, 1e-3, "pairs that mirror each other make no field across the axis")
	for k := range w.Len() {
		row := shims[0].Volts.Row(k)
		require.Equal(t, row[:7], row[7:])
		require.Zero(t, row[0])
	}

	huge, err := Solve(t.Context(), original, w, Uniform([3]float64{1e5, 0, 0}))
	require.NoError(t, err)
	_, err = huge[0].Apply(t.Context())
	var beyond *dac.RangeError
	require.ErrorAs(t, err, &beyond)
}

func TestReadField(t *testing.T) {
	read := func(text string) (Field, error) {
		path := filepath.Join(t.TempDir(), "today.csv")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o666))
		return ReadField(path)
	}
	field, err := read("x_um,ey (V/m),Ez (kV/m)\n-70,10,0.1\n70,30,0\n")
	require.NoError(t, err)
	for x, want := range map[float64][]float64{-70e-6: {0, 10, 100}, 0: {0, 20, 50}, 35e-6: {0, 28, 10}} {
		got := field([3]float64{x, 1e-6, 66e-6})
		require.InDeltaSlice(t, want, got[:], 1e-5)
	}
	for text, want := range map[string]string{
		"x_um,ey (V/m)\n0,1\n0,2\n":    ":3: this place is that of line 2",
		"x_um,ey (V/m),ew\n0,1,2\n":    `column "ew"`,
		"x_um,y_um\n0,1\n":             "there is no field",
		"x_um,ey\n0,1\n":               "unit",
		"x_um,ey (V/m)\n0,1\n70,nan\n": ":3:",
	} {
		_, err := read(text)
		require.ErrorContains(t, err, want)
	}
}
