package protocol

import (
	"errors"
	"io/fs"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
)

func jobOfExample(t *testing.T, name string) *Job {
	job, err := ReadJob("../examples/" + name + ".toml")
	require.NoError(t, err)
	return job
}

// gentleProtocol designs the example in SI, after change has had its way.
func gentleProtocol(t *testing.T, change func(*Problem)) *Protocol {
	p, err := ReadProblem("../examples/problems/gentle.toml")
	require.NoError(t, err)
	p.Limits[0].Quantity = Measure{Of: Frequency, Axis: mat3.Vec{1}}
	change(p)
	d, err := p.Solve(t.Context(), nil)
	require.NoError(t, err)
	samples, err := d.Sample(t.Context(), 501)
	require.NoError(t, err)
	return samples
}

func inNaturalUnits(t *testing.T) *Protocol {
	p, err := ReadProblem("../examples/paper/narrow.toml")
	require.NoError(t, err)
	p.WidthControls = 0
	d, err := p.Solve(t.Context(), nil)
	require.NoError(t, err)
	samples, err := d.Sample(t.Context(), 101)
	require.NoError(t, err)
	return samples
}

func TestGeneratePlaysAProtocol(t *testing.T) {
	across := func(dim int, height, fy, fz float64) func(*Problem) {
		return func(p *Problem) {
			p.Dim, p.Plain = dim, [3]bool{false, true, true}
			p.From.Centre[2], p.To.Centre[2] = height, height
			p.From.M[1][1], p.From.M[2][2] = omegaSquared(fy), omegaSquared(fz)
			p.To.M = p.From.M
		}
	}
	// The rf gives this trap two modes near 5.8 MHz.
	for name, c := range map[string]struct {
		change           func(*Problem)
		warning          string
		curvature, trace bool // whether the electrodes miss over a fifth of M in that way
	}{
		"one dimension":            {change: func(*Problem) {}},
		"backwards from elsewhere": {change: func(p *Problem) { p.From.Centre[0], p.To.Centre[0], p.Duration = 280e-6, 0, 4e-6 }},
		"two":                      {change: across(2, 0, 5.8e6, 0)},
		"two, beyond the supplies": {across(2, 0, 3e6, 0), "more volts than the DAC has", true, false},
		"three":                    {change: across(3, 66.29e-6, 5.8e6, 5.77e6)},
		"three, against Laplace":   {across(3, 0, 4.5e6, 4.6e6), "is moved by (0, 0, 66.29", false, true},
	} {
		t.Run(name, func(t *testing.T) {
			p := gentleProtocol(t, c.change)
			transport, err := Generate(t.Context(), jobOfExample(t, "linear"), Options{Protocol: p})
			require.NoError(t, err)
			require.Less(t, transport.Result.Nbar, 1e-3)
			require.Equal(t, c.trace, transport.Misfit.Trace > 0.2, "%+v", transport.Misfit)
			require.True(t, c.trace || c.curvature == (transport.Misfit.Curvature > 0.2), "%+v", transport.Misfit)
			if c.warning != "" {
				require.Contains(t, transport.Warnings[0], c.warning)
			}
			// The simulated ion follows the design, not the move that the job would plan.
			real := transport.Realised(len(p.T))
			for k, z := range p.Z {
				require.InDelta(t, math.Abs(z[0]-p.Z[0][0]), real.Z[k][0]+140e-6, 0.3e-6)
			}
		})
	}
}

func TestGenerateRefusesAProtocolForAnotherJob(t *testing.T) {
	p := gentleProtocol(t, func(*Problem) {})
	for want, spoil := range map[string]func(*Job, *Options){
		"the protocol lasts 3.9 us":   func(j *Job, _ *Options) { j.Move.Duration = 3e-6 },
		"the protocol covers 280 um":  func(j *Job, _ *Options) { j.Move.To[0] = 100e-6 },
		"move.axial_frequency":        func(j *Job, _ *Options) { j.Move.AxialFreq = 1.1e6 },
		"move.final_axial_frequency":  func(j *Job, _ *Options) { j.Move.FinalAxialFreq = 1.1e6 },
		"design it for the same ion":  func(j *Job, _ *Options) { j.Ion.Mass *= 43. / 40 },
		"objectives or limits of its": func(j *Job, _ *Options) { j.Objectives = []Objective{{Quantity: Measure{Of: Force}}} },
		"it takes at least 16": func(_ *Job, o *Options) {
			o.Protocol = &Protocol{Dim: 1, T: p.T[:3], Z: p.Z[:3], M: p.M[:3], F: p.F[:3]}
		},
		"not in SI": func(_ *Job, o *Options) { o.Protocol = inNaturalUnits(t) },
	} {
		job, options := jobOfExample(t, "linear"), Options{Protocol: p}
		spoil(job, &options)
		_, err := Generate(t.Context(), job, options)
		require.ErrorIs(t, err, fs.ErrInvalid, want)
		require.ErrorContains(t, err, want)
	}
}

func TestJobWithObjectivesAndLimits(t *testing.T) {
	// What the simulated ion meets: its peak distance from the well's centre, and top axial frequency.
	flown := func(job *Job) (displacement, highest float64) {
		transport, err := Generate(t.Context(), job, Options{})
		require.NoError(t, err)
		require.Less(t, transport.Result.Nbar, 1e-3)
		real := transport.Realised(801)
		for k, m := range real.M {
			centre := mat3.MulVec(mat3.BlockPower(3, m, -1), mat3.Scale(1/job.Ion.Mass, real.F[k]))
			displacement, highest = max(displacement, mat3.Dist(centre, real.Z[k])), max(highest, math.Sqrt(m[0][0])/(2*math.Pi))
		}
		return displacement, highest
	}
	plain, _ := flown(jobOfExample(t, "linear"))
	require.InEpsilon(t, 10/math.Sqrt(3)*280e-6/16e-12/omegaSquared(1e6), plain, 0.1) // the quintic's z̈/ω²
	job := jobOfExample(t, "gentle")
	gentle, highest := flown(job)
	require.Less(t, gentle, 0.7*plain)
	require.InEpsilon(t, 1.2e6, highest, 0.02)

	job.Limits = append(job.Limits, Limit{Quantity: Measure{Of: Velocity}, Max: new(60.0)}) // the mean is 70 m/s
	_, err := Generate(t.Context(), job, Options{})
	limit, ok := errors.AsType[*LimitError](err)
	require.True(t, ok, err)
	require.Equal(t, ConstraintLimits, limit.Constraint)
	require.Contains(t, limit.Reason, "limit 2 (velocity)")
}
