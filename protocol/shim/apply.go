package shim

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
	"ionglide/internal/trust"
	"ionglide/sim"
)

// Apply returns the waveform with the shim added. One that was made for the job's
// converter stays on its lines and on codes, chosen so that their rounding cancels; any other is left unrounded, to be
// adapted as it would have been. Nothing is clipped: a voltage or a slew beyond
// the converter's is an error. The job's own limits are for [protocol.Job.CheckWiring].
func (s *Shim) Apply(ctx context.Context) (*dac.Waveform, error) {
	spec, w := s.job.DAC, s.waveform
	if !slices.ContainsFunc(s.Volts.Volts, func(v float64) bool { return v != 0 }) {
		return w, nil
	}
	sum := &dac.Waveform{Names: slices.Clone(w.Names), Period: w.Period, Volts: floats.AddTo(make([]float64, len(w.Volts)), w.Volts, s.Volts.Volts)}
	_, err := spec.Codes(sum)
	if encoding := spec.EncodingOf(w); err == nil && encoding != nil {
		if sum, err = s.encode(ctx, encoding, sum); err == nil {
			_, err = spec.Codes(sum)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("with the shims added: %w", err)
	}
	return sum, nil
}

// playable reports whether w keeps the limits of the converter and of the job.
func (s *Shim) playable(w *dac.Waveform) bool {
	_, err := s.job.DAC.Codes(w)
	return err == nil && s.job.CheckWiring(w) == nil
}

// enough is the number of quanta from encoding that is not worth cancelling further.
const enough = 1e-4

// encode returns sum as the converter plays it, with errors that cancel at the ions.
// The nearest lines and codes would undo what the waveform's own were chosen for,
// and leave whole quanta.
func (s *Shim) encode(ctx context.Context, encoding *dac.Encoding, sum *dac.Waveform) (*dac.Waveform, error) {
	const mostVoltages = 1_000_000 // beyond which the derivatives take too much memory
	rounded, err := s.job.DAC.Round(sum)
	if err != nil {
		return nil, err
	}
	copy(sum.Row(0), rounded.Row(0))
	copy(sum.Row(sum.Len()-1), rounded.Row(sum.Len()-1))
	smooth := encoding.Fit(sum, slices.Repeat([]dac.Bounds{{Low: math.Inf(-1), High: math.Inf(1), Step: math.Inf(1)}}, len(sum.Names)))
	nearest, err := encoding.Encode(smooth, nil)
	if err != nil || len(sum.Volts) > mostVoltages || !s.playable(nearest) {
		return nearest, err
	}
	e, err := s.newEffect(ctx)
	if err == nil {
		smooth, err = e.cancelFit(ctx, encoding, smooth)
	}
	var w *dac.Waveform
	if err == nil {
		w, err = e.cancelRounding(ctx, encoding, smooth)
	}
	if sim.IsLoss(err) || err == nil && w == nil { // the caller's own simulation will tell the cost
		return nearest, nil
	}
	return w, err
}

// cancelFit adds the least that makes up for where the fitted lines miss the shim, and the shim its field.
func (e *effect) cancelFit(ctx context.Context, encoding *dac.Encoding, w *dac.Waveform) (*dac.Waveform, error) {
	const (
		radius = 1000  // codes
		price  = 1e-10 // quanta for a code squared
		steps  = 60
	)
	shapes := encoding.Shapes()
	var latest []float64
	residuals := func(codes []float64) ([]float64, error) {
		trial := e.plus(w, shapes, codes)
		if latest = nil; slices.ContainsFunc(codes, func(c float64) bool { return c != 0 }) && !e.playable(trial) {
			return nil, nil
		}
		r, err := e.residual(ctx, trial)
		if sim.IsLoss(err) {
			return nil, nil
		}
		latest = slices.Clone(codes)
		return r, err
	}
	// Whatever stops it, its point is the best found, and the caller simulates the result.
	result, err := trust.Dense{Residuals: residuals, Ridge: price, Jacobian: func(codes []float64) (lsq.Matrix, error) {
		if !slices.Equal(codes, latest) {
			if _, err := residuals(codes); err != nil {
				return lsq.Matrix{}, err
			}
		}
		return e.jacobian(ctx, shapes)
	}}.Solve(make([]float64, len(shapes)*len(e.groups)), trust.Settings{Radius: radius, Iterations: steps, Goal: enough, RelTolerance: 0.01})
	if err != nil {
		return nil, err
	}
	return e.plus(w, shapes, result.Point), nil
}

// cancelRounding returns the best encoding of smooth that keeps the limits, or nil if there is none.
func (e *effect) cancelRounding(ctx context.Context, encoding *dac.Encoding, smooth *dac.Waveform) (best *dac.Waveform, err error) {
	const (
		rounds = 12
		reach  = 16 // codes
		// What a round leaves is of second order in its own changes, so each code must
		// buy a share of the cost, and a larger one after a round that failed.
		firstShare, dearer = 1e-5, 10
	)
	n, increments := len(smooth.Names), encoding.Increments()
	kept, shifts := make([]int, len(increments)*n), make([]int, len(increments)*n)
	lo, hi := slices.Repeat([]float64{-reach}, len(increments)*len(e.groups)), slices.Repeat([]float64{reach}, len(increments)*len(e.groups))
	var jacobian lsq.Matrix
	var residual []float64
	least, share := math.Inf(1), firstShare
	for range rounds {
		var r []float64
		w, err := encoding.Encode(smooth, shifts)
		if err == nil && e.playable(w) {
			if r, err = e.residual(ctx, w); err != nil && !sim.IsLoss(err) {
				return nil, err
			}
		}
		if r != nil && floats.Dot(r, r) < least {
			best, residual, least, kept = w, r, floats.Dot(r, r), slices.Clone(shifts)
			if least < enough || len(shifts) == 0 {
				break
			}
			if jacobian, err = e.jacobian(ctx, increments); err != nil {
				return nil, err
			}
		} else if share *= dearer; best == nil || share > 1 {
			break
		}
		codes := make([]float64, len(lo))
		lsq.Round(codes, jacobian, slices.Clone(residual), lo, hi, share*least, enough)
		copy(shifts, kept)
		for j, code := range codes {
			for _, electrode := range e.groups[j%len(e.groups)] {
				shifts[j/len(e.groups)*n+electrode] += int(code)
			}
		}
	}
	return best, nil
}
