package sim

import (
	"context"
	"errors"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
)

// RFRun is a waveform's outcome in the oscillating field, at one phase of the rf.
//
// Its wells describe the periodic motion of an ion as cold as can be: the mean
// position, and the exact secular frequencies. Their axes are not quite
// orthogonal unless the rf and the dc curvature share theirs.
type RFRun struct {
	Result
	Phase       float64    // the rf is Amplitude cos(Ωt + Phase)
	Micromotion float64    // how far the rf drives the ion from the final well's position, in metres
	Lost        *LostError // if not nil, Nbar is +Inf and the rest of Result is empty
}

// maxPhases bounds the runs of FullRF.
const maxPhases = 1000

// FullRF plays w in the oscillating rf field, even if s.Pseudopotential is set,
// at so many evenly spaced phases of the rf, on all cores.
//
// The ion starts in the Floquet ground state of the first row, and its quanta
// are counted against that of the last row, so micromotion is not heat. A lost
// ion is a result. If the first row is unstable, the error wraps ErrUnstable.
func (s System) FullRF(ctx context.Context, w *dac.Waveform, phases int) ([]RFRun, error) {
	switch {
	case phases < 1 || phases > maxPhases:
		return nil, input.Errorf("", 0, "the full rf takes from 1 to %d phases, not %d", maxPhases, phases)
	case s.has(electrodes.Pseudopotential):
		return nil, input.Errorf("", 0, "the trap has a ready pseudopotential, from which the rf field cannot be recovered; "+
			`the full rf needs the rf electrode's own potential, with kind = "rf"`)
	case !s.has(electrodes.RF):
		return nil, input.Errorf("", 0, "the trap has no rf electrode, so there is no rf field to simulate")
	}
	s.Pseudopotential = false
	runs := make([]RFRun, phases)
	err := parallel.Each(phases, func(i int) error {
		turned := s
		turned.Phase = 2 * math.Pi * float64(i) / float64(phases)
		f, err := turned.fly(ctx, w, false)
		if lost, ok := errors.AsType[*LostError](err); ok {
			runs[i] = RFRun{Result: Result{Nbar: math.Inf(1)}, Phase: turned.Phase, Lost: lost}
			return nil
		} else if err == nil {
			runs[i] = RFRun{Result: f.Result, Phase: turned.Phase, Micromotion: f.Micromotion()}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return runs, nil
}

// Mean returns the mean of one waveform's results at several phases of the rf. It panics if there are none.
func Mean(results ...Result) Result {
	mean, share := results[0], 1/float64(len(results))
	modes := make([]Mode, len(mean.AllModes()))
	mean.Fidelity = 0
	for _, r := range results {
		mean.Fidelity += share * r.Fidelity
		for i, m := range r.AllModes() {
			sum := &modes[i]
			*sum = Mode{m.Freq, sum.Displacement + share*m.Displacement, sum.Squeezing + share*m.Squeezing, sum.Amplitude + complex(share, 0)*m.Amplitude}
		}
	}
	mean.setModes(modes)
	return mean
}
