package plan

import (
	"cmp"
	"context"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/parallel"
)

// Planner plans one move, of one ion or of several.
type Planner interface {
	Plan(ctx context.Context, s Schedule) (*Plan, error)
}

// Plan is a move laid out in a trap, with its voltages. It is safe for concurrent use.
type Plan struct {
	Start, Duration float64 // of the ions' own move, in the waveform's time
	// At returns, for each ion, where it is and what the trap should make it
	// feel at a fraction tau of Duration.
	At func(tau float64) []electrodes.Target

	First, Last []float64     // the end rows, on the DAC's codes
	Ideal       *dac.Waveform // as if there were no filter
	Filtered    *dac.Waveform // solved through the filter
	Limited     bool          // Filtered reaches a range or a slew limit

	Misfit Misfit
	// Lag is how far Filtered leaves a well from its place once it should have settled.
	Lag float64
	// OffNull is a point of the path that is far from any rf null, or nil.
	OffNull  *[3]float64
	Warnings []string
	// Converged is false if the search for Filtered within the limits ran out of iterations.
	Converged bool
	// Bottleneck, if not nil, is the likeliest cause should the plan not lead to cold ions.
	Bottleneck *Refusal

	hardware Hardware
	source   source
	targets  moment // of Filtered
}

// Misfit is how far the electrodes fall short of a plan, at its worst moment.
type Misfit struct {
	Force     float64 // in newtons
	Curvature float64 // the traceless part of the error in M, relative to M
	Trace     float64 // the error in the trace of M, which the rf sets, relative to M
}

// moment is what the voltages should make at one time, or at several in turn.
type moment struct {
	targets []electrodes.Target // by ion
	near    []float64           // a row to stay near; nil for zero
}

// source is what a kind of move supplies for its voltages to be solved.
type source struct {
	ions     []electrodes.Ion
	bases    electrodes.Ensemble
	duration float64
	// moving is the plan, and resting the same with wells that are merely moved.
	moving, resting func(tau float64) moment
}

// newPlan solves for the voltages between two end rows.
func newPlan(h Hardware, s Schedule, src source, first, last []float64) (*Plan, error) {
	rows, dt, filter := h.Rows, h.Period, h.filter()
	p := &Plan{Duration: src.duration, At: func(tau float64) []electrodes.Target { return src.moving(tau).targets },
		First: first, Last: last, hardware: h, source: src,
		Start: max(dt, s.End-src.duration)} // a given protocol may fill the whole move
	// The last row is followed until the filter is within a code of 13 bits, or for four more moves.
	tail := int(min(filter.Settling(1e-4)/dt, float64(4*rows)+SettleTime/dt))
	p.targets = sample(src.moving, p.Start, p.Duration, dt, rows+tail)
	filtered, err := p.solve(p.targets, h.Filter)
	if err != nil {
		return nil, err
	}
	ideal, idealTargets := filtered, p.targets
	if filter.Order > 0 {
		idealTargets = sample(src.moving, p.Start-min(p.Start-dt, s.End-float64(rows-1)*dt), p.Duration, dt, rows)
		if ideal, err = p.solve(idealTargets, dac.Filter{}); err != nil {
			return nil, err
		}
	}
	p.Ideal, p.Filtered, p.Limited = p.waveform(ideal), p.waveform(filtered), filtered.Limited
	p.Converged = filtered.Converged
	p.Misfit = worstMisfit(ideal.Residuals, idealTargets.targets, len(src.ions))
	if p.Limited {
		p.Lag = p.lag(filtered.Residuals)
	}
	return p, nil
}

// sample returns the targets in the middle of n samples, for a move that begins at time start.
func sample(at func(tau float64) moment, start, duration, period float64, n int) (all moment) {
	moments := make([]moment, n)
	_ = parallel.Blocks(n, 128, func(lo, hi int) error {
		for k := lo; k < hi; k++ {
			moments[k] = at(max(0, min(1, ((float64(k)+0.5)*period-start)/duration)))
		}
		return nil
	})
	all.targets = make([]electrodes.Target, 0, n*len(moments[0].targets))
	for _, m := range moments {
		all.targets, all.near = append(all.targets, m.targets...), append(all.near, m.near...)
	}
	return all
}

func (p *Plan) solve(m moment, filter dac.Filter) (*electrodes.Solution, error) {
	set := p.hardware.static()
	set.Period, set.Rows, set.First, set.Last, set.Filter = p.hardware.Period, p.hardware.Rows, p.First, p.Last, filter
	set.Near = m.near
	return p.source.bases.Solve(m.targets, set)
}

func (p *Plan) waveform(sol *electrodes.Solution) *dac.Waveform {
	return &dac.Waveform{Names: p.hardware.Trap.Names(), Period: p.hardware.Period, Volts: sol.Volts}
}

// worstMisfit leaves out the end rows, which are rounded already.
func worstMisfit(residuals []electrodes.Residual, targets []electrodes.Target, ions int) (worst Misfit) {
	for k := ions; k < len(residuals)-ions; k++ {
		r, size := residuals[k], mat3.Frobenius(targets[k].M)
		worst = worst.worse(Misfit{mat3.Norm(r.Force), mat3.Frobenius(r.Curvature) / size, math.Abs(r.Trace) / size})
	}
	return worst
}

func (m Misfit) worse(o Misfit) Misfit {
	return Misfit{max(m.Force, o.Force), max(m.Curvature, o.Curvature), max(m.Trace, o.Trace)}
}

func (p *Plan) lag(residuals []electrodes.Residual) (lag float64) {
	h, n := p.hardware, len(p.source.ions)
	for i, end := range p.At(1) {
		stiff, _ := mat3.Eigen(cmp.Or(end.Reference, end.M))
		for k := h.Rows - 2 + int(math.Ceil(SettleTime/h.Period)); k*n < len(residuals); k++ {
			lag = max(lag, mat3.Norm(residuals[k*n+i].Force)/(p.source.ions[i].Mass*stiff[0]))
		}
	}
	return lag
}

// Modes returns the frequencies of all the ions' modes at a fraction tau of Duration,
// ascending, in Hz. That of a mode that does not confine at that moment is zero.
func (p *Plan) Modes(tau float64) []float64 {
	targets := p.At(tau)
	positions := make([][3]float64, len(targets))
	for i, t := range targets {
		positions[i] = t.Position
	}
	_, m := p.source.bases.Repulsion(positions)
	p.source.bases.MassWeighted(m)
	for i, t := range targets {
		matn.AddBlock(m, i, i, 1, t.M)
	}
	freqs, _ := matn.Eigen(m)
	for i, v := range freqs {
		freqs[i] = frequency(v)
	}
	return freqs
}

// Moved solves for wells that are merely moved along the same paths, with no
// thought for the ions' inertia or the filter.
func (p *Plan) Moved() (*dac.Waveform, error) {
	h := p.hardware
	sol, err := p.solve(sample(p.source.resting, h.Period, float64(h.Rows-2)*h.Period, h.Period, h.Rows), dac.Filter{})
	if err != nil {
		return nil, err
	}
	return p.waveform(sol), nil
}

// Demand solves for the peak voltage and slew rate that Filtered would take if the DAC had no limits.
func (p *Plan) Demand() (peak, slew float64, err error) {
	h := p.hardware
	set := h.widened(1e6).static()                             // volts that never bind
	set.Weights.Volts = max(set.Weights.Volts, h.span()/20, 1) // as with the real supplies
	set.Period, set.Rows, set.Filter, set.Near = h.Period, h.Rows, h.Filter, p.targets.near
	sol, err := p.source.bases.Solve(p.targets.targets, set)
	if err != nil {
		return 0, 0, err
	}
	for i, v := range sol.Volts {
		if peak = max(peak, math.Abs(v)); i >= len(p.First) {
			slew = max(slew, math.Abs(v-sol.Volts[i-len(p.First)])/h.Period)
		}
	}
	return peak, slew, nil
}
