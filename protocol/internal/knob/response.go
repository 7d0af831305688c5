package knob

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/correct"
)

// series is the derivative of a complex residual: sample k of channel c is at k*channels+c.
type series []complex128

// response holds the derivatives of all components in the window that a set may change.
type response struct {
	*Panel
	from, to   int                      // the window is the rows between them
	modes      []electrodes.CrystalMode // in the window
	squeezed   []int                    // the modes that have a knob for squeezing, from 0
	components []series
}

func (p *Panel) newResponse(knobs []int, early bool) (*response, error) {
	r := &response{Panel: p, components: make([]series, len(p.Components))}
	for _, k := range knobs {
		if c := p.Components[k]; c.Partner != 0 {
			r.squeezed = append(r.squeezed, c.Mode-1, c.Partner-1)
		}
	}
	initial, final := p.Original.Crystals()
	if r.modes = final.Modes; early {
		r.modes = initial.Modes
	}
	r.from, r.to = r.window(early)
	each, channels, electrodes := len(p.Components)/len(p.flights), p.space.Channels, len(p.wave.Names)
	pairs := make([]int, each-len(p.detuning))
	for i := range pairs {
		pairs[i] = i
	}
	for i := range r.components {
		r.components[i] = make(series, (r.to-r.from)*len(channels))
	}
	for phase, f := range p.flights {
		jac, err := f.PartialJacobian(p.ctx, r.from, pairs, nil)
		if err != nil {
			return nil, err
		}
		for i, row := range r.components {
			weight := p.fourier(p.Components[i], phase)
			for j := range row {
				for _, e := range channels[j%len(channels)].Electrodes {
					d := jac.Data[(j/len(channels)*electrodes+e)*jac.Rows+2*(i%each):]
					row[j] += weight * complex(d[0], d[1])
				}
			}
		}
	}
	return r, nil
}

// window returns the rows before and after those that may change. A short change still
// adds up in a trap whose frequencies are off, where a long one would fall out of step.
func (r *response) window(early bool) (from, to int) {
	const (
		pushing   = 1.5 // periods of the lowest mode, which tell its two quadratures apart
		squeezing = 6   // which keep a modulation at 2ω clear of ω
		mostRows  = 600 // bounds the time and the memory
		// Fewer shapes could not leave the other modes alone, and fewer increments not cancel the rounding.
		fewestShapes, fewestIncrements = 24, 8
	)
	shapes, increments, rows := r.space.Encoding.Shapes(), r.space.Encoding.Increments(), r.wave.Len()
	period := 1 / (r.modes[0].Freq * r.wave.Period) // in rows
	length := min(mostRows, pushing*period)
	if r.squeezed != nil {
		length = min(mostRows, squeezing*period, max(length, r.rowsNearEnd(early)))
	}
	if early {
		end := func(list []dac.Shape, n int) int { s := list[min(n, len(list))-1]; return s.First + len(s.Values) }
		return 0, min(rows, max(int(length), end(shapes, fewestShapes), end(increments, fewestIncrements)))
	}
	first := func(list []dac.Shape, n int) int { return list[max(0, len(list)-n)].First }
	return max(0, min(rows-int(length), first(shapes, fewestShapes), first(increments, fewestIncrements))-1), rows
}

// rowsNearEnd returns for how many rows the first ion is near its first place, or its last: within
// a fifth of its way, or a distance over which no electrode's field changes.
func (r *response) rowsNearEnd(first bool) float64 {
	const share, short = 0.2, 2e-6 // m
	f, rows := r.flights[0], r.wave.Len()
	for k := range rows {
		row, end := k, f.Initial.Position
		if !first {
			row, end = rows-1-k, f.Final.Position
		}
		at := f.Position(min(f.Len()-1, f.Index(float64(row)*r.wave.Period)), 0)
		if mat3.Dist(at, end) > max(short, share*mat3.Dist(f.Initial.Position, f.Final.Position)) {
			return float64(k)
		}
	}
	return float64(rows)
}

// isNoisy reports whether plain rounding of the window would leave quanta in a component that a lab could see.
func (r *response) isNoisy(row series) bool {
	const visible = 3e-4
	quanta := 0.0
	for j, z := range row {
		quanta += abs2(z) * math.Pow(r.space.Channels[j%len(r.space.Channels)].Scale.Step, 2) / 12
	}
	return quanta > visible
}

// shifted returns a weighted row as it would be with the frequency off by delta, less so much of itself.
func (r *response) shifted(row series, delta, weight, less float64) series {
	n := len(r.space.Channels)
	out, middle := make(series, len(row)), float64(len(row)/n)/2
	for k := range len(row) / n {
		factor := complex(weight, 0) * (cmplx.Rect(1, 2*math.Pi*delta*(float64(k)-middle)*r.wave.Period) - complex(less, 0))
		for j := k * n; j < (k+1)*n; j++ {
			out[j] = factor * row[j]
		}
	}
	return out
}

// detuned returns rows whose squares sum to the mean squared error of a component under a normal detuning.
func (r *response) detuned(component int) (rows []series) {
	const (
		reach = 2.4 // sigmas, which hold 98%
		most  = 8   // detunings on each side
	)
	c := r.Components[component]
	sigma := r.detuning[c.Mode-1]
	if c.Partner != 0 {
		sigma += r.detuning[c.Partner-1]
	}
	// Detunings closer than the window resolves leave no gap between them.
	steps := min(most, max(2, math.Ceil(reach*sigma*float64(r.to-r.from)*r.wave.Period)))
	for j := -steps; j <= steps; j++ {
		if x := reach * j / steps; j != 0 {
			share := reach / steps * math.Exp(-x*x/2) / math.Sqrt(2*math.Pi)
			rows = append(rows, r.shifted(r.components[component], x*sigma, math.Sqrt(share), 1))
		}
	}
	return rows
}

// strayCouplings returns rows for each channel's unknown force on each mode: its gain
// is off, and a stray field puts the ion where even an electrode straight below it pulls.
func (r *response) strayCouplings() (rows []series) {
	const share = 0.05 // of the strongest channel's force
	n := len(r.space.Channels)
	for mode := range min(len(r.detuning), coupledModes) {
		row, strength := r.components[mode], make([]float64, n)
		for j, z := range row {
			strength[j%n] += abs2(z)
		}
		// Squeezing takes thousands of times the volts of a push, so it must avoid the whole line of its mode.
		strongest, deltas := floats.MaxIdx(strength), []float64{0}
		if slices.Contains(r.squeezed, mode) {
			deltas = []float64{-math.Sqrt(3) * r.detuning[mode], 0, math.Sqrt(3) * r.detuning[mode]}
		}
		for c := range n {
			alone := make(series, len(row))
			for j := 0; j < len(row); j += n {
				alone[j+c] = row[j+strongest]
			}
			for _, delta := range deltas {
				rows = append(rows, r.shifted(alone, delta, share/math.Sqrt(float64(len(deltas))), 0))
			}
		}
	}
	return rows
}

// profiles returns what a change for squeezing is made of: a modulation at the sum of its modes'
// frequencies, under smooth envelopes. Left free, it would lean on resonances that the real trap has elsewhere.
func (r *response) profiles(component int) (list []correct.Profile) {
	const envelopes = 6 // enough to keep clear of a mode's line, with its slope and curvature
	c, modes := r.Components[component], r.modes
	if c.Partner == 0 {
		return nil
	}
	turn := 2 * math.Pi * (modes[c.Mode-1].Freq + modes[c.Partner-1].Freq + float64(c.Sideband)*r.systems[0].Trap.RF.Freq) * r.wave.Period
	for k := range 2 * envelopes {
		list = append(list, func(row float64) float64 {
			u := math.Pi * (row - float64(r.from)) / float64(r.to-r.from)
			return math.Sin(u) * math.Sin(float64(k/2+1)*u) * math.Cos(turn*row+float64(k%2)*math.Pi/2)
		})
	}
	return list
}

// excursions returns rows for the ions' displacement part of the way through a window for squeezing.
// Without them a change would swing the ions far out, where the well is not harmonic, and back.
func (r *response) excursions() (rows []series) {
	const (
		cuts   = 17   // three in each period, out of step with the modulation
		weight = 2e-3 // an amplitude of 10 throughout then costs a tenth of a knob's move
	)
	for mode := 0; mode < min(len(r.detuning), coupledModes) && r.squeezed != nil; mode++ {
		row, n := r.shifted(r.components[mode], 0, weight, 0), len(r.space.Channels)
		for cut := 1; cut < cuts; cut++ {
			part := make(series, len(row))
			copy(part, row[:len(row)/n*cut/cuts*n])
			rows = append(rows, part)
		}
	}
	return rows
}

// matrix returns the rows' real and imaginary parts.
func (r *response) matrix(rows []series) lsq.Matrix {
	m := lsq.NewMatrix(2*len(rows), len(rows[0]))
	for i, row := range rows {
		for j, z := range row {
			m.Data[j*m.Rows+2*i], m.Data[j*m.Rows+2*i+1] = real(z), imag(z)
		}
	}
	return m
}
