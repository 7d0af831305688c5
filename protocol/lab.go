package protocol

import (
	"cmp"
	"context"
	"math"
	"slices"

	"ionglide/sim"
)

// TypicalLab returns the apparatus for which quanta are forecast when a job has
// no Lab: a well calibrated one, with an ideal DAC and a cold surface trap's heating.
func TypicalLab() sim.Lab {
	return sim.Lab{
		Errors: []sim.Error{
			{Source: sim.SharedGain, Sigma: 1e-3}, {Source: sim.ElectrodeGain, Sigma: 1e-3},
			{Source: sim.FilterCutoff, Sigma: 5e-3}, {Source: sim.ElectrodeCutoff, Sigma: 5e-3},
			{Source: sim.StrayField, Sigma: 3}, {Source: sim.RFAmplitude, Sigma: 1e-3},
		},
		Heating: sim.Heating{Rate: 100, Freq: 1e6, Exponent: 1},
	}
}

// Forecast is the quanta that a waveform is expected to leave in the lab.
type Forecast struct {
	sim.Budget
	Typical  bool    // the job has no Lab, so TypicalLab fills in what its fits do not give
	Lab      sim.Lab // the apparatus that it is for
	Warnings []string
}

func (j *Job) validateLab() error {
	if j.Lab == nil {
		return nil
	}
	return j.Lab.Validate()
}

// gainErrors returns the uncertainty of the trap's fitted gains.
func (j *Job) gainErrors() (errors []sim.Error) {
	for _, e := range j.Trap.Electrodes {
		if e.GainSigma > 0 {
			errors = append(errors, sim.Error{Source: sim.ElectrodeGain, Electrode: e.Name, Sigma: e.GainSigma / math.Abs(cmp.Or(e.Gain, 1))})
		}
	}
	return errors
}

// statedLab returns what the job itself says of its apparatus: its Lab, and what its fits leave uncertain.
func (j *Job) statedLab() (lab sim.Lab) {
	if j.Lab != nil {
		lab = *j.Lab
	}
	lab.Errors = slices.Concat(lab.Errors, j.gainErrors(), j.FilterErrors)
	return lab
}

// expectedLab is statedLab, but for a job without a Lab, where TypicalLab fills in what no fit has measured.
func (j *Job) expectedLab() sim.Lab {
	stated := j.statedLab()
	if j.Lab != nil {
		return stated
	}
	lab := TypicalLab()
	measured := func(e sim.Error) bool {
		shared := map[sim.Source]sim.Source{sim.SharedGain: sim.ElectrodeGain, sim.FilterCutoff: sim.ElectrodeCutoff}[e.Source]
		return slices.ContainsFunc(stated.Errors, func(s sim.Error) bool { return s.Source == e.Source || s.Source == shared })
	}
	lab.Errors = append(slices.DeleteFunc(lab.Errors, measured), stated.Errors...)
	return lab
}

// forecast returns the budget of a waveform from its flights.
func (j *Job) forecast(ctx context.Context, flights []*sim.Flight) (*Forecast, error) {
	// A waveform made for its errors leaves mostly higher orders, which take more draws to find.
	pairs := 2
	if len(j.Ions) > 1 { // a split's mean comes from rare, large errors
		pairs = 24
	}
	if j.Lab != nil {
		pairs = 48
	}
	lab := j.expectedLab()
	b, err := sim.Forecast(ctx, flights, lab, j.DAC, pairs)
	if err != nil {
		return nil, err
	}
	f := &Forecast{Budget: *b, Typical: j.Lab == nil, Lab: lab}
	f.Warnings = f.doubts(j)
	return f, nil
}

// firstOrderQuanta returns what each run of errors from one source adds to a flight on average.
func firstOrderQuanta(ctx context.Context, f *sim.Flight, errors []sim.Error) (bySource []float64, err error) {
	s, err := f.Sensitivity(ctx, errors)
	if err != nil {
		return nil, err
	}
	for j, e := range errors {
		if j == 0 || e.Source != errors[j-1].Source {
			bySource = append(bySource, 0)
		}
		modes := len(s.Shifts) / len(errors)
		for _, z := range s.Shifts[j*modes:][:modes] {
			bySource[len(bySource)-1] += real(z)*real(z) + imag(z)*imag(z)
		}
	}
	return bySource, nil
}

// higherOrder returns the share of a forecast's static quanta that lies beyond the first order in the errors.
func (f *Forecast) higherOrder() float64 {
	if i := slices.IndexFunc(f.Shares, func(s sim.Share) bool { return s.Cause == "higher_order" }); i >= 0 {
		return f.Shares[i].Nbar / f.StaticNbar
	}
	return 0
}

// nearlyLost is the quanta that a lost ion counts as: about those of a split that almost tips.
const nearlyLost = 1e4

// risk ranks forecasts.
func (f *Forecast) risk() float64 { return f.Nbar + nearlyLost*f.Lost }
