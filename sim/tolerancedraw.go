package sim

import (
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"

	"ionglide/dac"
	"ionglide/internal/input"
)

// Uncertainty bounds the errors of a system. Each lies anywhere within plus or
// minus its bound with equal probability, independently of the others.
type Uncertainty struct {
	Gain          float64 // relative, of all dc channels together
	ElectrodeGain float64 // relative, of each
	StrayField    float64 // in V/m, along each axis
	RFAmplitude   float64 // relative
	Cutoff        float64 // relative, of every stage of the filter together
}

// maxDraws bounds the size of a Monte Carlo.
const maxDraws = 1_000_000

// validate reports a bound that is negative, or lets a factor reach zero.
func (u Uncertainty) validate() error {
	for _, b := range []struct {
		source Source
		size   float64
	}{{SharedGain, u.Gain}, {ElectrodeGain, u.ElectrodeGain}, {RFAmplitude, u.RFAmplitude}, {FilterCutoff, u.Cutoff}} {
		if !(b.size >= 0 && b.size < 1) {
			return input.Errorf("", 0, "the error in %s is %g; it must be a fraction, at least 0 and under 1", b.source, b.size)
		}
	}
	if !(u.StrayField >= 0) || math.IsInf(u.StrayField, 1) {
		return input.Errorf("", 0, "the error in stray_field is %g V/m; it must be finite and not negative", u.StrayField)
	}
	return nil
}

// Draw returns the errors of run i of a Monte Carlo, for a trap with so many dc
// electrodes. Each run has a random stream of its own, and takes the same
// numbers from it whatever the bounds are.
func (u Uncertainty) Draw(seed uint64, i, electrodes int) Deviation {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	binary.LittleEndian.PutUint64(key[8:], uint64(i))
	rng := rand.New(rand.NewChaCha8(key))
	within := func(bound float64) float64 { return bound * (2*rng.Float64() - 1) }
	d := Deviation{Gain: within(u.Gain), RFAmplitude: within(u.RFAmplitude), Cutoff: within(u.Cutoff)}
	for axis := range d.StrayField {
		d.StrayField[axis] = within(u.StrayField)
	}
	for range electrodes {
		d.ElectrodeGains = append(d.ElectrodeGains, within(u.ElectrodeGain))
	}
	return d
}

// Ensemble holds the quanta of several runs, with +Inf for a lost ion.
type Ensemble []float64

// Lost returns the number of runs that lost the ion.
func (e Ensemble) Lost() int { return e.Above(math.MaxFloat64) }

// Above returns the number of runs that left more than limit quanta, or lost the ion.
func (e Ensemble) Above(limit float64) int {
	n := 0
	for _, nbar := range e {
		if nbar > limit {
			n++
		}
	}
	return n
}

// Mean returns the mean over the runs that kept the ion, or +Inf if none did.
func (e Ensemble) Mean() float64 {
	sum, kept := 0.0, 0.0
	for _, nbar := range e {
		if !math.IsInf(nbar, 1) {
			sum, kept = sum+nbar, kept+1
		}
	}
	if kept == 0 {
		return math.Inf(1)
	}
	return sum / kept
}

// Quantile returns the least of the quanta that a fraction p of the runs do not
// exceed, lost ions included: the best run for 0, the worst for 1. It panics if
// e is empty or p is outside that range.
func (e Ensemble) Quantile(p float64) float64 {
	if !(p >= 0 && p <= 1) {
		panic("sim: quantile outside [0, 1]")
	}
	rank := int(math.Ceil(p*float64(len(e)) - 1e-9))
	return slices.Sorted(slices.Values(e))[max(1, rank)-1]
}

// MonteCarlo plays w many times on all cores, with every error at once. Run i
// has the errors u.Draw(seed, i, len(w.Names)), so the result does not depend
// on the number of cores, and more samples extend the list.
func (s System) MonteCarlo(ctx context.Context, w *dac.Waveform, u Uncertainty, samples int, seed uint64) (Ensemble, error) {
	if samples < 1 || samples > maxDraws {
		return nil, input.Errorf("", 0, "a Monte Carlo takes from 1 to %d samples, not %d", maxDraws, samples)
	}
	if err := u.validate(); err != nil {
		return nil, err
	}
	if _, _, err := s.launch(ctx, w); err != nil { // bad input is no lost ion
		return nil, err
	}
	runs := make(Ensemble, samples)
	err := counted(ctx, "running the Monte Carlo", samples, func(i int) (err error) {
		runs[i], err = s.quantaWith(ctx, w, u.Draw(seed, i, len(w.Names)))
		return err
	})
	if err != nil {
		return nil, err
	}
	return runs, nil
}
