package protocol

import (
	"context"
	"fmt"
	"slices"

	"ionglide/dac"
	"ionglide/internal/parallel"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// Playback is what a waveform does in a job's DAC, filter and trap.
type Playback struct {
	// Flight is at one phase of the rf, but its Result is the mean over all at which the job may start.
	*sim.Flight
	Played   *dac.Waveform // what the DAC really puts out
	Warnings []string
	// WorstNbar is the most quanta at any of those phases.
	WorstNbar float64

	job     *Job
	flights []*sim.Flight // by phase
}

// DryRun plays any waveform through the simulated DAC, the filter and the trap.
// A hot ion is a result. One that is lost, or one of several that ends in the wrong place, is a *sim.LostError.
func (j *Job) DryRun(w *dac.Waveform) (*Playback, error) {
	return j.DryRunContext(context.Background(), w)
}

// DryRunContext is DryRun, ending early with the context's error.
func (j *Job) DryRunContext(ctx context.Context, w *dac.Waveform) (*Playback, error) {
	played, err := dac.NewSimulated(j.DAC).Play(w)
	if err != nil {
		return nil, err
	}
	nominal := j.System()
	p, err := j.play(ctx, correct.NewTrial(played), &nominal)
	if err != nil {
		return nil, err
	}
	path := j.path(&nominal)
	for _, f := range p.flights {
		if err := path.CheckArrival(f); err != nil && len(j.Ions) > 1 {
			return nil, err
		}
	}
	var first []string
	if !w.HasPeriod(j.DAC.Period) {
		first = append(first, fmt.Sprintf("the waveform is played with its own %s between rows, not the job's %s", seconds(w.Period), seconds(j.DAC.Period)))
	}
	p.Warnings = slices.Concat(first, j.wiringFaults(w), j.wellFaults(played), path.Faults(p.Flight), j.offNull(p.Flight), j.madeInPseudopotential(ctx, p), p.Warnings)
	return p, ctx.Err()
}

// flyEveryPhase flies a trial at the phases of the rf at which the job may start.
func (j *Job) flyEveryPhase(ctx context.Context, t *correct.Trial, nominal *sim.System) ([]*sim.Flight, error) {
	// Eight phases give the mean exactly up to the seventh harmonic. Four do for a flight that
	// takes over a tenth of a second, if its samples last several rf periods and so hardly beat with the rf.
	const phases, fewer, long, slow = 8, 4, 100_000, 4
	first, err := t.Flight(ctx, nominal)
	if err != nil {
		return nil, err
	}
	systems := []*sim.System{nominal}
	if ions := len(j.ions()); j.anyPhase() && first.Work() > long*ions*ions && t.Wave.Period*j.Trap.RF.Freq > slow {
		systems = atPhases(nominal, fewer)
	} else if j.anyPhase() {
		systems = atPhases(nominal, phases)
	}
	flights := make([]*sim.Flight, len(systems))
	flights[0] = first
	return flights, parallel.Each(len(systems)-1, func(i int) (err error) {
		flights[i+1], err = systems[i+1].RecordContext(ctx, t.Wave)
		return err
	})
}

// play returns the playback of a trial that is on the DAC's codes.
func (j *Job) play(ctx context.Context, t *correct.Trial, nominal *sim.System) (*Playback, error) {
	flights, err := j.flyEveryPhase(ctx, t, nominal)
	if err != nil {
		return nil, err
	}
	first, p := flights[0], &Playback{Played: t.Wave, job: j, flights: flights}
	var results []sim.Result
	for _, f := range p.flights {
		results, p.WorstNbar = append(results, f.Result), max(p.WorstNbar, f.Nbar)
	}
	mean := *first
	mean.Result = sim.Mean(results...)
	p.Flight, p.Warnings = &mean, j.cautions(first, t.Wave.Period)
	return p, nil
}

// Forecast returns the quanta to expect in the job's Lab, or without one in TypicalLab.
func (p *Playback) Forecast(ctx context.Context) (*Forecast, error) {
	return p.job.forecast(ctx, p.flights)
}
