package trapfit

import (
	"context"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/protocol"
)

// Convert turns the job's trap, which was fitted in the pseudopotential, into one for
// the full rf. It stands in for a new fit where the measurements are gone: the old trap
// still gives about the measured frequencies, so the rf amplitude is fitted to its wells
// along the job's move. The gains keep the old fit's bias.
func Convert(ctx context.Context, job *protocol.Job) (*electrodes.Trap, error) {
	const (
		wells = 12   // plenty for one parameter
		held  = 1e-9 // a prior that lets nothing else move
	)
	if job.Trap == nil || job.Trap.FittedIn != electrodes.PseudopotentialModel {
		return nil, input.KeyErrorf(job.Path, "trap", `was not fitted in the pseudopotential, so it needs no conversion; if it was, give its [rf] table fitted_in = %q`, electrodes.PseudopotentialModel)
	}
	job = forOneIon(job)
	plan, err := PlanWells(ctx, job, PlanOptions{Wells: wells, Fit: Options{Pseudopotential: true}})
	if err != nil {
		return nil, err
	}
	var table Measurements
	for _, w := range plan.Wells {
		m := Measurement{Volts: w.Volts, Planned: &w.Well.Position}
		for k, freq := range w.Well.Freqs {
			m.Freqs[k] = Observed{Measured: true, Value: freq}
		}
		table.Wells = append(table.Wells, m)
	}
	fit, err := Fit(ctx, job.Trap, job.Ion, &table, Options{Priors: Priors{Gain: held, StrayField: held}})
	if err != nil {
		return nil, err
	}
	trap := job.Trap.Clone()
	trap.RF.Amplitude, trap.FittedIn = fit.Trap.RF.Amplitude, electrodes.FullRFModel
	return trap, nil
}
