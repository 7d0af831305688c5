package protocol

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/labdata"
	"ionglide/internal/mat3"
	"ionglide/sim"
)

func TestJunctionCorners(t *testing.T) {
	t.Parallel()
	t.Run("corner", func(t *testing.T) { requireMet(t, sharedJob(t, "corner"), 1e-3) })
	t.Run("sharp turn, other ion", func(t *testing.T) {
		job := sharedJob(t, "corner")
		var err error
		job.Trap, err = electrodes.ReadTrap(labdata.Path(t, "cases/spline-junction.trap.toml"))
		require.NoError(t, err)
		job.Ion, err = electrodes.ParseIon("88Sr+")
		require.NoError(t, err)
		job.Move = Move{
			From: onNull(t, job, 0, -150e-6), To: onNull(t, job, 180e-6, 0), Via: []mat3.Vec{onNull(t, job, 0, 0)},
			Duration: 12e-6, AxialFreq: 400e3,
		}
		requireMet(t, job, 1e-2)
	})
	t.Run("corner-robust", func(t *testing.T) {
		job := sharedJob(t, "corner-robust")
		requireColdAt(t, job, requireMet(t, job, 0.1), 0.1, sim.Deviation{Gain: 1e-3}, sim.Deviation{Gain: -1e-3}, sim.Deviation{Gain: 0.6e-3})
	})
}

func requireColdAt(t *testing.T, job *Job, tr *Transport, quanta float64, places ...sim.Deviation) {
	t.Helper()
	for _, d := range places {
		r, err := job.System().With(d).Run(tr.Waveform)
		require.NoError(t, err)
		require.Less(t, r.Nbar, quanta, "%+v", d)
	}
}

func TestRobustWaveformsStandTheirErrors(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "linear-robust")
	var gains []sim.Deviation
	for i := -7; i <= 7; i++ {
		gains = append(gains, sim.Deviation{Gain: 0.01 * float64(i) / 7})
	}
	requireColdAt(t, job, requireMet(t, job, 1e-3), 1e-3, gains...)

	job.Robust = Robust{}
	plain := requireMet(t, job, 1e-3)
	for robust, place := range map[Robust]sim.Deviation{
		{StrayField: 20}:    {StrayField: mat3.Vec{17, -12, 15}},
		{RFAmplitude: 0.02}: {RFAmplitude: -0.017},
		{Cutoff: 0.02}:      {Cutoff: 0.017},
	} {
		r, err := job.System().With(place).Run(plain.Waveform)
		require.NoError(t, err)
		job.Robust = robust
		requireColdAt(t, job, requireMet(t, job, 1e-3), min(1e-3, r.Nbar/10), place)
	}
}

func TestTaperDownhillStaysBetweenItsEnds(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "taper")
	job.Move.From, job.Move.To = job.Move.To, job.Move.From
	realised := requireMet(t, job, 1e-4).Realised(400)
	for k, z := range realised.Z {
		require.True(t, z[1] > 0.99e-6 && z[1] < 100.01e-6, "y = %g", z[1])
		// The paper's taper: ω_x² y / y_c, with f_x = 50 kHz and y_c = 0.1 um.
		require.InEpsilon(t, omegaSquared(50e3)*z[1]/0.1e-6, realised.M[k][0][0], 0.01)
	}
}

// The plan is propagated by a plain leapfrog that shares nothing with the planner.
func TestPlanIsAnInvariantProtocolWithTheRFsTrace(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "corner")
	job.Move.Duration /= 2
	plan := requireMet(t, job, 1e-3).Planned(100001)
	basis, err := electrodes.NewBasis(job.Trap, job.Ion)
	require.NoError(t, err)
	var local electrodes.Local
	for k := 0; k < len(plan.T); k += 500 {
		require.NoError(t, basis.LocalTo(&local, plan.Z[k], electrodes.Hessian))
		require.InEpsilon(t, job.Ion.Charge/job.Ion.Mass*mat3.Trace(local.Pseudo.Hessian), mat3.Trace(plan.M[k]), 1e-4) // as tabulated along the path
	}

	power := func(m mat3.Mat, p float64) mat3.Mat {
		return mat3.Apply(m, func(v float64) float64 { return math.Pow(v, p) })
	}
	last, h := len(plan.T)-1, plan.T[1]
	quanta := -1.5
	for _, start := range [][2]mat3.Mat{{power(plan.M[0], -0.25), {}}, {{}, power(plan.M[0], 0.25)}} {
		x, v := start[0], start[1]
		for k := range last {
			v = mat3.AddScaledMat(v, -h/2, mat3.Mul(plan.M[k], x))
			x = mat3.AddScaledMat(x, h, v)
			v = mat3.AddScaledMat(v, -h/2, mat3.Mul(plan.M[k+1], x))
		}
		quanta += (math.Pow(mat3.Frobenius(mat3.Mul(power(plan.M[last], 0.25), x)), 2) + math.Pow(mat3.Frobenius(mat3.Mul(power(plan.M[last], -0.25), v)), 2)) / 4
	}
	require.InDelta(t, 0, quanta, 1e-6) // the planner integrates at 0.2 rad a step

	x, v := plan.Z[0], mat3.Vec{}
	pull := func(k int) mat3.Vec {
		return mat3.Sub(mat3.Scale(1/job.Ion.Mass, plan.F[k]), mat3.MulVec(plan.M[k], x))
	}
	for k := range last {
		v = mat3.AddScaled(v, h/2, pull(k))
		x = mat3.AddScaled(x, h, v)
		v = mat3.AddScaled(v, h/2, pull(k+1))
	}
	require.Less(t, mat3.Dist(x, job.Move.To), 1e-10)
}

func TestUnusualMoves(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*Job){
		"staying put while the well opens": func(j *Job) { j.Move.To, j.Move.FinalAxialFreq = j.Move.From, 500e3 },
		"there and back":                   func(j *Job) { j.Move.Via, j.Move.To = []mat3.Vec{onNull(t, j, -60e-6, 0)}, j.Move.From },
		"via a point on the way":           func(j *Job) { j.Move.Via = []mat3.Vec{onNull(t, j, 20e-6, 0)} },
		"via a point off the null":         func(j *Job) { j.Move.Via = []mat3.Vec{mat3.Add(onNull(t, j, 0, 0), mat3.Vec{0, 2e-6, 2e-6})} },
		"ending off the null":              func(j *Job) { j.Move.To = mat3.Add(j.Move.To, mat3.Vec{0, 1.5e-6, -1e-6}) },
		"straight up":                      func(j *Job) { j.Move.To = mat3.Add(j.Move.From, mat3.Vec{0, 0, 2e-6}) },
		"a negative ion":                   func(j *Job) { j.Ion.Charge = -j.Ion.Charge },
		"a duration between samples":       func(j *Job) { j.Move.Duration = 3.333e-6 },
		"smoothing":                        func(j *Job) { j.Weights.Smoothing = 1e-6 },
	} {
		t.Run(name, func(t *testing.T) {
			job := exampleJob(t, "linear")
			change(job)
			requireMet(t, job, 1e-3)
		})
	}
}

func TestWiringIsKept(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"linear", "linear-pdq"} {
		job := exampleJob(t, name)
		job.DAC.Slew = 0.8e6
		job.Wiring = Wiring{Held: map[string]float64{"OUTER_N": 0.3125}, Limits: map[string]ElectrodeLimits{"S6": {Low: -0.2, High: 0.25, Slew: 0.5e6}}}
		for i := 1; i <= 11; i++ {
			job.Wiring.Tied = append(job.Wiring.Tied, []string{fmt.Sprint("N", i), fmt.Sprint("S", i)})
		}
		w := requireMet(t, job, 1e-2).Waveform
		for k := range w.Len() {
			row, before := w.Row(k), w.Row(max(0, k-1))
			require.Equal(t, row[:11], row[11:22])
			require.Equal(t, 0.3125, row[22])
			require.True(t, row[5] >= -0.2 && row[5] <= 0.25)
			require.LessOrEqual(t, math.Abs(row[5]-before[5]), 0.5e6*w.Period)
			for e := range row {
				require.LessOrEqual(t, math.Abs(row[e]-before[e]), 0.8e6*w.Period)
			}
		}
	}
}

func TestImpossibleJobsNameTheirLimit(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		want   Constraint
		change func(*Job)
	}{
		{ConstraintRange, func(j *Job) { j.Move.Duration = 0.2e-6 }},
		{ConstraintRange, func(j *Job) { j.DAC.Low, j.DAC.High = -0.02, 0.02 }},
		{ConstraintConfinement, func(j *Job) { j.Move.AxialFreq = 6e6 }},
		{ConstraintConfinement, func(j *Job) { j.Trap.RF.Amplitude = 5 }},
		{ConstraintElectrodes, func(j *Job) { j.Move.To[0] = 2e-3 }},
		{ConstraintSlew, func(j *Job) { j.DAC.Slew = 2e4 }},
		{ConstraintResolution, func(j *Job) { j.DAC.Bits = 5 }},
		{ConstraintResolution, func(j *Job) { j.DAC.Bits, j.Move.MaxQuanta = 8, 1e-8 }},
		{ConstraintSamplePeriod, func(j *Job) { j.DAC.Period = 5e-6 }},
		{ConstraintMemory, func(j *Job) { j.DAC.Memory = 100 }},
		{ConstraintFilter, func(j *Job) { j.Filter = dac.Filter{Poles: []float64{20e3, 20e3}} }},
	} {
		job := exampleJob(t, "linear")
		c.change(job)
		_, err := generate(t.Context(), job, Options{}, job.goal())
		limit, ok := errors.AsType[*LimitError](err)
		require.True(t, ok, "%s: %v", c.want, err)
		require.Equal(t, c.want, limit.Constraint, "%v", err)
	}
}

func TestCornerWithoutAViaPointSaysSo(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "corner")
	job.Pseudopotential = true // quicker, and the rf plays no part in this
	job.Move.Via = nil
	job.DAC.Low, job.DAC.High = -4, 4 // enough with the via point
	_, err := generate(t.Context(), job, Options{}, job.goal())
	require.ErrorContains(t, err, "add move.via points along the rf null")
}

// At the update rate itself no held sample can push a mode, so nothing corrects it.
func TestResonantUpdateRateIsBlamed(t *testing.T) {
	t.Parallel()
	job, _ := randomJob(t, 357)
	job.Pseudopotential = true // in which the seed puts the mode on the update rate
	_, err := generate(t.Context(), job, Options{}, job.goal())
	require.ErrorContains(t, err, "harmonic 1 of the DAC's update rate")
	require.ErrorContains(t, err, "binding limit: sample period")
}

func TestALongMoveInResonanceIsRefusedBeforeItsCorrection(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "linear")
	job.Pseudopotential, job.DAC.Period, job.Move.Duration = true, 2e-6, 220e-6
	_, err := generate(t.Context(), job, Options{Progress: func(s Stage) { require.NotEqual(t, StageCorrected, s.Name) }}, job.goal())
	require.ErrorContains(t, err, "harmonic 2 of the DAC's update rate")
	require.ErrorContains(t, err, "at 2.2 us no harmonic is on a mode")

	job.DAC = dac.Spec{Model: dac.QDAC2, Period: 2e-6, Bits: 20, Low: -10, High: 10}
	_, err = generate(t.Context(), job, Options{}, job.goal())
	require.ErrorContains(t, err, "to mend it: change the axial frequency")
}

func TestFastestIsAnEdge(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "expand")
	job.Pseudopotential = true // quicker, and the rf plays no part in this
	job.DAC.Low, job.DAC.High = -2, 2
	tr, binding, err := Fastest(context.Background(), job, Options{})
	require.NoError(t, err)
	require.Less(t, tr.Duration, job.Move.Duration/2)
	require.Equal(t, ConstraintRange, binding.Constraint)
	job.Move.Duration = tr.Duration
	requireMet(t, job, 0.1)
	job.Move.Duration -= job.DAC.Period
	_, err = Generate(context.Background(), job, Options{})
	require.ErrorContains(t, err, "cannot be met")
}

func TestUpdateRateOnAModeIsWarnedOf(t *testing.T) {
	t.Parallel()
	resonant := func(w string) bool { return strings.Contains(w, "update rate") }
	job := exampleJob(t, "slow-dac")
	job.Pseudopotential = true // quicker, and the rf plays no part in this
	require.False(t, slices.ContainsFunc(requireMet(t, job, 1e-2).Warnings, resonant))
	job.Move.AxialFreq, job.DAC.Period = 1.25e6, 800e-9
	job.Move.Duration = 8e-6
	require.True(t, slices.ContainsFunc(requireMet(t, job, 1e-2).Warnings, resonant))
}

// Whatever a refusal says was tried must meet the job when a user does the same.
func TestAdviceHasBeenTried(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		advice       string
		spoil, amend func(*Job)
	}{
		{"widen dac.range to [-0.16 V, 0.16 V]", func(j *Job) { j.DAC.Low, j.DAC.High = -0.02, 0.02 }, func(j *Job) { j.DAC.Low, j.DAC.High = -0.16, 0.16 }},
		{"shorten dac.sample_period to 800 ns", func(j *Job) { j.DAC.Period, j.Move.Duration = 1e-6, 40e-6 }, func(j *Job) { j.DAC.Period = 800e-9 }},
		{"multiply every axial frequency by 0.7, for 4.2 MHz in the first well", func(j *Job) { j.Move.AxialFreq = 6e6 }, func(j *Job) { j.Move.AxialFreq = 4.2e6 }},
		{"free the tied and held electrodes", func(j *Job) { j.Wiring.Tied = [][]string{j.Trap.Names()} }, func(j *Job) { j.Wiring.Tied = nil }},
	} {
		job := exampleJob(t, "linear")
		job.Pseudopotential = true
		c.spoil(job)
		_, err := Generate(t.Context(), job, Options{})
		require.ErrorContains(t, err, "to mend it: "+c.advice+", which was tried and meets the job")
		c.amend(job)
		requireMet(t, job, 0.1)
	}
}
