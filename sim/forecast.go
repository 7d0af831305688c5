package sim

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/parallel"
	"ionglide/internal/progress"
)

// Budget is the mean quanta to expect in a Lab, and where they come from.
type Budget struct {
	Nbar       float64
	StaticNbar float64 // without noise and nonlinearity
	StdError   float64 // of both, from the draws
	Shares     []Share // the largest first; they add up to Nbar
	// Lost is the chance that an ion is lost, or ends in another well. The means leave that out.
	Lost float64
	// NonGaussian estimates the quanta that the Gaussian state leaves out. They are not in Nbar.
	NonGaussian float64
}

// Share is the part of a Budget that has one cause.
type Share struct {
	// Cause is a Source, or one of waveform, higher_order, nonlinearity, noise_density and heating.
	Cause         string
	Label, Advice string // the cause in plain words, and what would lower it
	Nbar          float64
	Electrode     string // the one that adds most, for a cause that each has
}

// Forecast returns the budget of one waveform from its flights at evenly spaced
// phases of the rf, or at the one phase to which its trigger is locked. spec
// gives the size of a code.
//
// Errors are followed exactly to first order. What that leaves out, such as
// squeezing and products of errors, is the mean over pairs of opposite draws.
// It takes at least so many pairs unless a flight is long, and more while the
// result is unsure by over 6%, within about a twentieth of a second for each.
func Forecast(ctx context.Context, flights []*Flight, lab Lab, spec dac.Spec, pairs int) (*Budget, error) {
	if err := lab.Validate(); err != nil {
		return nil, err
	}
	ctx, f := progress.Within(ctx, "forecasting the lab's quanta"), flights[0]
	d := &drawer{flights: flights, errors: lab.Independent(f.model.system)}
	var (
		b     Budget
		noise []Share
	)
	err := parallel.Both(func() (err error) {
		d.linear, err = f.sensitivity(ctx, d.errors, d.noteFarthest)
		return err
	}, func() (err error) {
		noise, b.NonGaussian, err = f.noiseShares(ctx, lab, spec)
		return err
	})
	if err != nil {
		return nil, err
	}
	nominal := Share{Cause: "waveform", Label: "the waveform itself", Advice: "generate the waveform again for this job, or lengthen the move"}
	for _, f := range flights {
		nominal.Nbar += f.Nbar / float64(len(flights))
	}
	b.Shares = append(linearShares(d.errors, d.linear), nominal)
	b.StaticNbar = total(b.Shares)
	if err := d.refine(ctx, &b, pairs); err != nil {
		return nil, err
	}
	b.Shares = slices.DeleteFunc(append(b.Shares, noise...), func(s Share) bool { return s.Nbar == 0 })
	slices.SortStableFunc(b.Shares, func(a, b Share) int { return cmp.Compare(b.Nbar, a.Nbar) })
	b.Nbar = b.StaticNbar + total(noise)
	return &b, nil
}

func total(shares []Share) (sum float64) {
	for _, s := range shares {
		sum += s.Nbar
	}
	return sum
}

// linearShares adds up the first-order quanta by source.
func linearShares(errors []Error, s *Sensitivity) (shares []Share) {
	most := map[Source]float64{}
	for j, e := range errors {
		quanta, modes := 0.0, len(s.Shifts)/len(errors)
		for _, shift := range s.Shifts[j*modes:][:modes] {
			quanta += abs2(shift)
		}
		i := slices.IndexFunc(shares, func(s Share) bool { return s.Cause == string(e.Source) })
		if kind := errorKinds[e.Source]; i < 0 {
			i, shares = len(shares), append(shares, Share{Cause: string(e.Source), Label: kind.label, Advice: kind.advice})
		}
		if shares[i].Nbar += quanta; quanta > most[e.Source] {
			most[e.Source], shares[i].Electrode = quanta, e.Electrode
		}
	}
	return shares
}

// noiseShares returns the shares that no waveform can cancel, and Budget.NonGaussian.
func (f *Flight) noiseShares(ctx context.Context, lab Lab, spec dac.Spec) (shares []Share, nonGaussian float64, err error) {
	noise, cubic := f.newNoiseMeter(lab), f.model.newCubicMeter()
	if err := f.eachStep(ctx, func(_, _ int, s *step) { noise.add(s); cubic.add(s) }); err != nil {
		return nil, 0, err
	}
	noise.flush()
	byElectrode := func(s Share, quanta []float64) Share {
		s.Nbar, s.Electrode = floats.Sum(quanta), f.wave.Names[floats.MaxIdx(quanta)]
		return s
	}
	shares = []Share{
		{Cause: "heating", Label: "the trap's heating", Advice: "shorten the move, or raise the axial frequency", Nbar: noise.heating},
		byElectrode(Share{Cause: "noise_density", Label: "the DAC's noise", Advice: "lower the filter's cut-off, or use a quieter DAC"}, noise.dac),
	}
	if lab.Nonlinearity > 0 {
		quanta, err := f.nonlinearity(ctx)
		if err != nil {
			return nil, 0, err
		}
		for e, name := range f.wave.Names {
			quanta[e] *= math.Pow(lab.Nonlinearity*spec.Scale(name).Step, 2)
		}
		shares = append(shares, byElectrode(Share{Cause: "nonlinearity", Label: "the DAC's nonlinearity", Advice: "narrow dac.range, or lower the filter's cut-off"}, quanta))
	}
	return shares, cubic.quanta(), nil
}
