package design

import (
	"context"
	"errors"
	"math"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
	"ionglide/invariant"
)

func paperProblem(t testing.TB, name string) *Problem {
	p, err := ReadProblem("../../examples/paper/" + name + ".toml")
	require.NoError(t, err)
	return p
}

func problemFromText(t testing.TB, text string) *Problem {
	p, err := ReadProblem(savedText(t, "problem.toml", text))
	require.NoError(t, err)
	return p
}

// solved solves p, and samples it at times that the solver never looked at.
func solved(t testing.TB, p *Problem) (*Design, *Protocol) {
	d, err := p.Solve(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, Converged, d.Status)
	require.LessOrEqual(t, d.Quanta, 1e-8)
	samples, err := d.Sample(t.Context(), 10007)
	require.NoError(t, err)
	return d, samples
}

// cornerPeak checks the paper's limits on the samples alone, and returns their
// largest displacement.
func cornerPeak(t testing.TB, p *Protocol) (peak float64) {
	low, high, disorder := math.Inf(1), 0.0, 0.0
	for k, m := range p.M {
		values, _ := mat3.Eigen(m)
		low, high = min(low, values[0]), max(high, values[2])
		if p.T[k] <= 5 {
			disorder = max(disorder, m[0][0]-min(m[1][1], m[2][2]))
		}
		if p.T[k] >= 5 {
			disorder = max(disorder, m[1][1]-min(m[0][0], m[2][2]))
		}
		peak = max(peak, mat3.Dist(p.Z[k], mat3.MulVec(mat3.BlockPower(3, m, -1), p.F[k])))
	}
	require.Positive(t, low)
	require.LessOrEqual(t, high, 50*1.001)
	require.LessOrEqual(t, disorder, 1e-3)
	require.Less(t, mat3.Dist(p.Z[len(p.Z)/2], mat3.Vec{1, 1, 1.1}), 1e-12)
	return peak
}

// cornerBound is the least peak acceleration round the corner, over 2 ω_r².
const cornerBound = 0.00241

func TestCornerImprovesWithControlFunctions(t *testing.T) {
	p := paperProblem(t, "corner")
	before := math.Inf(1)
	// SciPy's SLSQP reached 0.0228 and 0.0085 with 3 and 5 functions.
	for i, count := range []int{0, 3, 5, 25} {
		p.PathControls, p.WidthControls = count, count
		d, samples := solved(t, p)
		peak := cornerPeak(t, samples)
		require.InEpsilon(t, peak, d.Cost, 1e-4)
		require.Less(t, peak, min(before, []float64{0.1365, 0.0228, 0.0085, 0.0035}[i]))
		require.Greater(t, peak, []float64{0.1355, cornerBound}[min(i, 1)])
		before = peak
	}
}

func TestTurningTheAxesIsNoWorse(t *testing.T) {
	p := paperProblem(t, "corner")
	p.PathControls, p.WidthControls, p.Functions = 3, 3, invariant.Sines
	diagonal, _ := solved(t, p)
	for _, p.Form = range []invariant.Form{invariant.Full, invariant.Positive} {
		_, samples := solved(t, p)
		require.Less(t, cornerPeak(t, samples), diagonal.Cost)
	}
}

func checkNarrow(t testing.TB, d *Design, p *Protocol) {
	sigma := p.Extra[0].Values
	var width, omega float64
	for k, m := range p.M {
		ceiling := 2.0
		if p.T[k] >= 0.25 && p.T[k] <= 0.75 {
			ceiling, width, omega = 1, max(width, sigma[k]/sigma[0]), max(omega, math.Sqrt(m[0][0]))
		}
		require.True(t, m[0][0] >= 0 && m[0][0] <= ceiling, "M = %g at t = %g", m[0][0], p.T[k])
	}
	require.InDelta(t, (width+omega)/2, d.Cost, 1e-4)
	require.LessOrEqual(t, d.Cost, 0.79) // SciPy: 0.789
	require.Less(t, max(width, omega), 1.0, "the packet narrows while the trap is weak")
}

func TestNarrowPacket(t *testing.T) {
	d, samples := solved(t, paperProblem(t, "narrow"))
	checkNarrow(t, d, samples)
	require.Equal(t, []bool{true, false}, []bool{d.Extents[0].Binds, d.Extents[1].Binds})
}

func checkTaper(t testing.TB, _ *Design, p *Protocol) {
	for k, z := range p.Z {
		require.True(t, z[0] == 0 && z[1] >= 10-1e-9 && z[1] <= 1000+1e-9, "z = %v", z)
		require.InEpsilon(t, z[1]/100, p.M[k][0][0], 1e-14, "M is the one that the ion meets")
	}
}

func TestTaper(t *testing.T) {
	p := paperProblem(t, "taper")
	d, samples := solved(t, p)
	checkTaper(t, d, samples)
	require.Equal(t, "invariant_M_xx", samples.Extra[2].Name)
	for k, m := range samples.Extra[2].Values {
		require.InDelta(t, samples.M[k][0][0], m, 0.05)
	}
	fine, err := d.Sample(t.Context(), 0)
	require.NoError(t, err)
	quanta, err := fine.Quanta(0)
	require.NoError(t, err)
	require.Less(t, quanta, 2e-9)

	// SciPy finds 0.578 quanta for the plain quintic. That is not a success.
	p.PathControls, p.WidthControls = 0, 0
	d, err = p.Solve(t.Context(), nil)
	require.ErrorContains(t, err, "the ion ends with 0.578 quanta")
	require.Equal(t, Infeasible, d.Status)
}

const lineProblem = `
units = "natural"
duration = 5
from = {position = [0], frequencies = [1]}
to = {position = [10], frequencies = [1]}
`

// Bang-bang control bounds the peak acceleration by 4 L/T², or with a top speed v
// by v²/(v T - L). Smooth functions can only come near.
func TestLeastAccelerationNearsBangBang(t *testing.T) {
	text := lineProblem + "controls = {count = 40}\nobjective = [{quantity = 'acceleration'}]\n"
	for limit, bound := range map[string]float64{"": 1.6, "limit = [{quantity = 'velocity', max = 3}]": 1.8} {
		d, _ := solved(t, problemFromText(t, text+limit))
		require.Greater(t, d.Cost, bound)
		require.Less(t, d.Cost, 1.1*bound)
	}
}

// Each problem is solved, and its limits are then read off the samples afresh.
func TestOtherProblemsKeepTheirLimits(t *testing.T) {
	const natural = "units = 'natural'\n"
	for name, text := range map[string]string{
		"limits alone": lineProblem + "limit = [{quantity = 'displacement', max = 1.5}, {quantity = 'frequency', max = 1.2}]",
		"start that does not confine": natural + `duration = 3
from = {position = [0], frequencies = [4]}
to = {position = [10], frequencies = [0.7]}
objective = [{quantity = "displacement"}]
limit = [{quantity = "curvature", max = 20}]`,
		"tilted well": natural + `duration = 8
from = {position = [0, 0], frequencies = [1, 3]}
to = {position = [3, 3], frequencies = [1, 3], axes = [[1, 1], [-1, 1]]}
controls = {count = 4, form = "full"}
objective = [{quantity = "excursion"}, {quantity = "force", weight = 0.1, window = [0.2, 0.8]}]
limit = [{quantity = "curvature", min = 0.5, max = 10}, {quantity = "position", axis = "y", min = 0, max = 3},
         {quantity = "curvature", entry = "xy", max = 0.1}, {quantity = "width", relative = true, max = 1.1}]`,
		"fixed trace": natural + `duration = 8
from = {position = [0, 0], frequencies = [1, 3]}
to = {position = [10, 0], frequencies = [1, 3]}
controls = {count = 5}
objective = [{quantity = "displacement"}]
limit = [{quantity = "curvature", entry = "trace", min = 10, max = 10}]`,
		"keep out": natural + `duration = 10
from = {position = [0, 0], frequencies = [1, 2]}
to = {position = [10, 0.5], frequencies = [1, 2]}
objective = [{quantity = "acceleration"}]
limit = [{quantity = "position", about = [5, 0], min = 2}]`,
		"SI": `duration = "4 us"
ion = {species = "171Yb+"}
from = {position = ["-140 um"], frequencies = ["1 MHz"]}
to = {position = ["140 um"], frequencies = ["800 kHz"]}
objective = [{quantity = "displacement", scale = "1 um"}, {quantity = "width", relative = true, window = ["1 us", "3 us"]}]
limit = [{quantity = "frequency", max = "1.3 MHz"}, {quantity = "velocity", max = "120 um/us"}]`,
	} {
		t.Run(name, func(t *testing.T) {
			p := problemFromText(t, text)
			d, _ := solved(t, p)
			require.True(t, p.Objectives == nil || slices.ContainsFunc(d.Extents, func(e Extent) bool { return e.Binds }))
			start, _ := d.At(0)
			for i, l := range p.Limits {
				unit, lowest := 1.0, l.Quantity.(Measure)
				if l.Relative {
					unit = l.Quantity.Evaluate(&start, nil)
				}
				if lowest == (Measure{Of: Curvature}) {
					lowest.Mode = 1
				}
				low, high := math.Inf(1), math.Inf(-1)
				for k := range 3002 {
					s, _ := d.At(float64(k) / 3001)
					low, high = min(low, lowest.Evaluate(&s, nil)), max(high, l.Quantity.Evaluate(&s, nil))
				}
				require.InEpsilon(t, d.Extents[i].High, high, 1e-4)
				require.True(t, l.Min == nil || low >= *l.Min*unit*(1-1e-3), "limit %d falls to %g", i+1, low)
				require.True(t, l.Max == nil || high <= *l.Max*unit*(1+1e-3), "limit %d rises to %g", i+1, high)
			}
		})
	}
}

// The same taper, as a polynomial with m = ħ = 1 and as a trap file in SI.
func TestNullControlInATrap(t *testing.T) {
	trap, err := filepath.Abs("../../examples/taper.trap.toml")
	require.NoError(t, err)
	p := problemFromText(t, `duration = "954.93 ns"
curvature = "null"
ion = {species = "40Ca+"}
potential = {trap = '`+trap+`', volts = {PUSH = "1 V"}}
from = {position = ["0 um", "1 um", "0 um"]}
to = {position = ["0 um", "100 um", "0 um"]}
controls = {count = 4, axes = ["y"]}
limit = [{quantity = "position", axis = "y", min = "1 um", max = "100 um"}]`)
	si, _ := solved(t, p)
	q := paperProblem(t, "taper")
	q.PathControls, q.WidthControls = 4, 4
	natural, _ := solved(t, q)
	require.InEpsilon(t, natural.Mismatch, si.Mismatch, 0.01)
}

func TestFailureIsNeverSuccess(t *testing.T) {
	const objective = "objective = [{quantity = 'acceleration'}]\n"
	for _, c := range []struct {
		text, reason string
		status       Status
	}{
		{objective + "limit = [{quantity = 'velocity', max = 1.9}]", "limit 1 (velocity) is broken by", Infeasible}, // the mean is 2
		{objective + "limit = [{quantity = 'frequency', max = 0.9}]", "by the first well itself", Infeasible},
		{"controls = {count = 0}\nlimit = [{quantity = 'velocity', max = 3}]", "broken by 25%", Infeasible}, // the quintic's is 15/8 L/T
		{objective + "max_iterations = 3", "raise max_iterations", IterationLimit},
	} {
		_, err := problemFromText(t, lineProblem+c.text).Solve(t.Context(), nil)
		failure, ok := errors.AsType[*DesignError](err)
		require.True(t, ok, "%s: %v", c.text, err)
		require.Equal(t, c.status, failure.Status)
		require.ErrorContains(t, failure, c.reason)
		require.True(t, failure.Limit != "" && failure.Reason != "" && failure.Advice != "", "%#v", failure)
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	heard := 0
	d, err := paperProblem(t, "corner").Solve(ctx, func(DesignProgress) { heard++; cancel() })
	require.ErrorIs(t, err, context.Canceled)
	require.Nil(t, d)
	require.Equal(t, 1, heard)
}

func TestDesignIsTheSameOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	var texts [2]strings.Builder
	for i, cores := range []int{1, 3} {
		runtime.GOMAXPROCS(cores)
		_, samples := solved(t, problemFromText(t, lineProblem+"objective = [{quantity = 'displacement'}]\nlimit = [{quantity = 'curvature', max = 3}]"))
		require.NoError(t, samples.WriteCSV(&texts[i]))
	}
	require.True(t, texts[0].String() == texts[1].String())
}

func TestProtocolQuantaClosedForms(t *testing.T) {
	// A well that moves at a steady speed v leaves 2 v² sin²(ωT/2)/ω quanta.
	p := blankProtocol(1, 3)
	for k := range p.T {
		p.T[k], p.M[k][0][0], p.F[k][0] = float64(k), 4, 4*0.7*float64(k)
	}
	quanta, err := p.Quanta(0)
	require.NoError(t, err)
	require.InEpsilon(t, 2*0.49*math.Pow(math.Sin(2), 2)/2, quanta, 1e-6)

	// A sudden change of frequency leaves (ω₁ - ω₂)²/(4 ω₁ ω₂), whatever the mass.
	p = blankProtocol(1, 2)
	p.T[1], p.M[0][0][0], p.M[1][0][0] = 1e-12, 1e12, 9e12
	quanta, err = p.Quanta(6.6e-26)
	require.NoError(t, err)
	require.InEpsilon(t, 4./12, quanta, 1e-6)
}

// BenchmarkPaper optimises each of the paper's problems afresh, and holds it to
// its figure.
func BenchmarkPaper(b *testing.B) {
	corner := func(most float64) func(testing.TB, *Design, *Protocol) {
		return func(t testing.TB, _ *Design, p *Protocol) {
			peak := cornerPeak(t, p)
			require.True(t, peak > cornerBound && peak <= most, "peak displacement %g", peak)
		}
	}
	for _, c := range []struct {
		name  string
		check func(testing.TB, *Design, *Protocol)
	}{{"corner", corner(0.0035)}, {"corner-full", corner(0.0028)}, {"narrow", checkNarrow}, {"taper", checkTaper}} {
		b.Run(c.name, func(b *testing.B) {
			var d *Design
			var samples *Protocol
			for b.Loop() {
				d, samples = solved(b, paperProblem(b, c.name))
			}
			c.check(b, d, samples)
			b.ReportMetric(d.Cost, "cost")
			b.ReportMetric(float64(d.Iterations), "iterations")
		})
	}
}
