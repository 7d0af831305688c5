package calibration

import (
	"context"

	"ionglide/calibration/filterfit"
	"ionglide/calibration/importer"
	"ionglide/calibration/trapfit"
	"ionglide/calibration/tune"
	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/protocol"
)

// The types of package [importer].
type (
	ImportOptions = importer.Options
	Imported      = importer.Imported
	Source        = importer.Source
	Station       = importer.Station
)

// Import calls [importer.Import].
func Import(ctx context.Context, paths []string, opts ImportOptions) (*Imported, error) {
	return importer.Import(ctx, paths, opts)
}

// Survey calls [importer.Survey].
func Survey(t *electrodes.Trap, ion electrodes.Ion, line *[2][3]float64, n int) ([]Station, error) {
	return importer.Survey(t, ion, line, n)
}

// The types of package [trapfit].
type (
	Estimate     = trapfit.Estimate
	FitOptions   = trapfit.Options
	Measurement  = trapfit.Measurement
	Measurements = trapfit.Measurements
	Observed     = trapfit.Observed
	Outlier      = trapfit.Outlier
	Plan         = trapfit.Plan
	PlanOptions  = trapfit.PlanOptions
	PlannedWell  = trapfit.PlannedWell
	Priors       = trapfit.Priors
	StrayAxis    = trapfit.StrayAxis
	TrapFit      = trapfit.Result
)

// MaxStrayDegree is [trapfit.MaxStrayDegree].
const MaxStrayDegree = trapfit.MaxStrayDegree

// FitTrap calls [trapfit.Fit].
func FitTrap(ctx context.Context, trap *electrodes.Trap, ion electrodes.Ion, measured *Measurements, options FitOptions) (*TrapFit, error) {
	return trapfit.Fit(ctx, trap, ion, measured, options)
}

// PlanWells calls [trapfit.PlanWells].
func PlanWells(ctx context.Context, job *protocol.Job, options PlanOptions) (*Plan, error) {
	return trapfit.PlanWells(ctx, job, options)
}

// ReadMeasurements calls [trapfit.ReadMeasurements].
func ReadMeasurements(path string, names []string) (*Measurements, error) {
	return trapfit.ReadMeasurements(path, names)
}

// The types of package [filterfit].
type (
	FilterFit    = filterfit.Result
	FilterShape  = filterfit.Shape
	StepResponse = filterfit.StepResponse
)

// FitFilter calls [filterfit.Fit].
func FitFilter(ctx context.Context, record *StepResponse, shape FilterShape) (*FilterFit, error) {
	return filterfit.Fit(ctx, record, shape)
}

// ReadStepResponse calls [filterfit.ReadStepResponse].
func ReadStepResponse(path, column string) (*StepResponse, error) {
	return filterfit.ReadStepResponse(path, column)
}

// The types of package [tune].
type (
	Noise            = tune.Noise
	Reading          = tune.Reading
	Rehearsal        = tune.Rehearsal
	RehearsalOptions = tune.RehearsalOptions
	TuneFiles        = tune.Files
	TuneOptions      = tune.Options
	TuneOutcome      = tune.Outcome
	TuneStatus       = tune.Status
	Tuning           = tune.Tuning
)

// The values of [tune.Outcome].
const (
	TuneMeasuring = tune.Measuring
	TuneReached   = tune.Reached
	TuneFloor     = tune.Floor
	TuneSpent     = tune.Spent
)

// StartTuning calls [tune.Start].
func StartTuning(ctx context.Context, files TuneFiles, options TuneOptions) (*Tuning, error) {
	return tune.Start(ctx, files, options)
}

// ResumeTuning calls [tune.Resume].
func ResumeTuning(ctx context.Context, statePath string) (*Tuning, error) {
	return tune.Resume(ctx, statePath)
}

// Rehearse calls [tune.Rehearse].
func Rehearse(ctx context.Context, job *protocol.Job, w *dac.Waveform, options RehearsalOptions) (*Rehearsal, error) {
	return tune.Rehearse(ctx, job, w, options)
}
