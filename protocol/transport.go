package protocol

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// StageName names a step on the way from a move to its codes.
type StageName string

// The stages, in order.
const (
	StageMoved     StageName = "moved"     // the well is merely moved along the path
	StageInvariant StageName = "invariant" // the invariant's force and curvature, with no thought for the filter
	StageFilter    StageName = "filter"    // solved through the filter
	StageCorrected StageName = "corrected" // corrected against the simulation
	StageRounded   StageName = "rounded"   // on the nearest codes
	StageCodes     StageName = "codes"     // on codes chosen to cancel the rounding
)

// Stage is how cold the ion would arrive if Generate stopped there.
type Stage struct {
	Name StageName
	Nbar float64 // infinite if the ion is lost
}

// Misfit is how far the electrodes fall short of a protocol, at its worst moment.
type Misfit struct {
	Force     float64 // in newtons
	Curvature float64 // the traceless part of the error in M, relative to M
	Trace     float64 // the error in the trace of M, which the rf sets, relative to M
}

// Transport is a finished waveform, with what is known about it.
type Transport struct {
	Waveform *dac.Waveform
	Duration float64    // of the move, in whole samples
	Result   sim.Result // in the job's system as modelled, as the mean over the rf's phase
	// Forecast is the quanta to expect in the lab.
	Forecast *Forecast
	// Playback is the waveform as a dry run would show it.
	Playback *Playback
	// WorstNbar is the most quanta found at any phase of the rf, and within the errors that the job's Robust
	// lists: each alone in steps of a quarter, and all together at full size.
	WorstNbar float64
	// UncertainNbar is the quanta that errors of each electrode's GainSigma add on average.
	UncertainNbar float64
	Stages        []Stage
	Misfit        Misfit
	Warnings      []string

	mass   float64
	plan   *plan.Plan
	flight *sim.Flight
}

// transport completes an attempt with the figures that only show what each stage buys.
func (s *setup) transport(ctx context.Context, a attempt) (*Transport, error) {
	p, j := a.playback, s.job
	t := &Transport{
		Waveform: p.Played, Duration: float64(p.Played.Len()-2) * j.DAC.Period, Result: p.Result, Forecast: a.expected, Playback: p, WorstNbar: a.worst, Misfit: Misfit(a.plan.Misfit),
		Warnings: slices.Concat(a.plan.Warnings, a.faults, a.unfinished(j), p.Warnings, a.expected.Warnings),
		mass:     j.ions()[0].Ion.Mass, plan: a.plan, flight: p.Flight,
		Stages: []Stage{{StageMoved, a.movedNbar}, {StageInvariant, a.idealNbar}, {StageFilter, a.startFlight.Nbar}, {Name: StageCorrected}, {Name: StageRounded}, {StageCodes, p.Nbar}},
	}
	if math.Abs(t.Duration-j.Move.Duration) < 1e-9*t.Duration {
		t.Duration = j.Move.Duration // as it was written
	}
	smooth, err := a.smooth.Flight(ctx, s.nominal)
	if err != nil {
		return nil, err
	}
	t.Stages[3].Nbar = smooth.Nbar
	uncertain, err := firstOrderQuanta(ctx, p.flights[0], j.gainErrors())
	if err != nil {
		return nil, err
	}
	t.UncertainNbar = floats.Sum(uncertain)
	rounded, err := s.space.Encoding.Encode(a.smooth.Wave, nil)
	if err != nil {
		return nil, err
	}
	t.Stages[4].Nbar, err = quantaOf(ctx, s.nominal, rounded)
	return t, err
}

// uncorrected is what a plan would leave without the later stages.
type uncorrected struct {
	moved                *dac.Waveform // of wells that are merely moved
	movedNbar, idealNbar float64
}

func (s *setup) earlyStages(ctx context.Context, p *plan.Plan) (u uncorrected, err error) {
	if u.moved, err = p.Moved(); err != nil {
		return u, err
	}
	if u.movedNbar, err = quantaOf(ctx, s.nominal, u.moved); err != nil {
		return u, err
	}
	u.idealNbar, err = quantaOf(ctx, s.nominal, p.Ideal)
	return u, err
}

// quantaOf returns what a waveform leaves in a system: infinitely many if it loses an ion.
func quantaOf(ctx context.Context, s *sim.System, w *dac.Waveform) (float64, error) {
	f, err := s.RecordContext(ctx, w)
	if sim.IsLoss(err) {
		return math.Inf(1), nil
	} else if err != nil {
		return 0, err
	}
	return f.Nbar, nil
}

// Start returns the time in the waveform that is t = 0 in Planned and Realised.
func (t *Transport) Start() float64 { return t.plan.Start }

// Planned returns the invariant's protocol for the first ion, on n ≥ 2 even samples.
func (t *Transport) Planned(n int) *Protocol {
	return t.tabulate(n, func(tau float64) electrodes.Target { return t.plan.At(tau)[0] })
}

// Realised returns, at the same times as Planned, the simulated ion's position
// and the curvature and force that it meets there.
func (t *Transport) Realised(n int) *Protocol {
	f := t.flight
	return t.tabulate(n, func(tau float64) electrodes.Target {
		when := t.plan.Start + tau*t.plan.Duration
		i := max(1, min(f.Len()-1, f.Index(when)))
		a, b := f.At(i-1), f.At(i)
		h := b.Time - a.Time
		u := max(0, min(1, (when-a.Time)/h))
		leg := mat3.Sub(b.Position, a.Position)
		bend := mat3.AddScaled(mat3.Scale(1-u, mat3.AddScaled(leg, -h, a.Velocity)), -u, mat3.AddScaled(leg, -h, b.Velocity))
		return electrodes.Target{ // the position by Hermite's cubic, the rest linearly
			Position:     mat3.AddScaled(mat3.AddScaled(a.Position, u, leg), -u*(1-u), bend),
			Acceleration: mat3.AddScaled(mat3.Scale(1-u, a.Acceleration), u, b.Acceleration),
			M:            mat3.AddScaledMat(mat3.ScaleMat(1-u, a.M), u, b.M),
		}
	})
}

func (t *Transport) tabulate(n int, at func(tau float64) electrodes.Target) *Protocol {
	p := &Protocol{Dim: 3}
	for k := range n {
		tau := float64(k) / float64(n-1)
		s := at(tau)
		p.T, p.Z, p.M = append(p.T, tau*t.plan.Duration), append(p.Z, s.Position), append(p.M, s.M)
		p.F = append(p.F, mat3.Scale(t.mass, mat3.Add(s.Acceleration, mat3.MulVec(s.M, s.Position))))
	}
	return p
}
