package protocol

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
)

const (
	// codePrice is the least that moving one sample by one code must buy, in quanta.
	codePrice = 1e-10
	// codeReach is the most codes by which a sample moves to cancel rounding.
	codeReach = 24
	// roundedCold is the number of quanta from rounding that is not worth cancelling further.
	roundedCold = 1e-6
)

// enough is roundedCold, or less if the job asks for less.
func (g *maker) enough() float64 { return min(roundedCold, g.job.Move.Ceiling()/10) }

// nearest returns w as the DAC would play it if nobody chose its codes.
func (g *maker) nearest(w *dac.Waveform) (*dac.Waveform, error) {
	if g.lines != nil {
		lines, err := g.fitLines(w)
		if err != nil {
			return nil, err
		}
		return g.playLines(lines, w)
	}
	w = w.Clone()
	for _, ch := range g.channels {
		for _, e := range ch.electrodes {
			for i := e; i < len(w.Volts); i += len(w.Names) {
				code, _ := ch.scale.Code(w.Volts[i]) // the solvers have kept it in range
				w.Volts[i] = ch.scale.Volts(code)
			}
		}
	}
	return w, nil
}

// chooser returns a playable waveform near a trial's, given its derivatives by
// sample and what moving one sample by one code must buy.
type chooser func(t *trial, samples lsq.Matrix, price float64) (*dac.Waveform, error)

// chooseCodes returns a trial on the DAC's codes whose rounding errors cancel at the ion.
// try judges a waveform. floor is the cost that no rounding can undercut, and the
// search stops once rounding adds less than enough to it.
func (g *maker) chooseCodes(smooth *trial, m *model, try func(*dac.Waveform) (*trial, error), floor, enough float64) (*trial, error) {
	choose := chooser(g.chooseSamples)
	if g.lines != nil {
		var err error
		if choose, err = g.lineChooser(smooth.wave); err != nil {
			return nil, err
		}
	}
	// What a round leaves is mostly of second order in its own moves, so each
	// later one is charged more for moving, and moves less.
	var best *trial
	for t, price, idle := smooth, codePrice, 0; idle < 3; {
		if len(t.probes) > 0 || len(m.probes) > 0 || best != nil && t.cost > 100*roundedCold {
			var err error
			if m, err = g.linearise(t); err != nil {
				return nil, err
			}
		}
		w, err := choose(t, m.samples, price)
		if err != nil {
			return nil, err
		}
		if t, err = try(w); err != nil {
			if best != nil && ionLost(err) {
				break
			}
			return nil, err
		}
		if idle++; best == nil || t.cost < 0.7*best.cost {
			idle = 0
		}
		if best == nil || t.cost < best.cost {
			best = t
		}
		if best.cost < 1.1*floor+enough {
			break
		}
		price = max(codePrice, (t.cost-floor)*math.Pow(0.1, float64(3+idle)))
	}
	return best, nil
}

// chooseSamples is the chooser of a DAC that plays any samples.
func (g *maker) chooseSamples(t *trial, samples lsq.Matrix, price float64) (*dac.Waveform, error) {
	n, w := len(g.channels), t.wave.Clone()
	lo, hi := g.room(w, g.shapes, func(c *channel) float64 { return c.step })
	codes, jac := make([]float64, len(lo)), lsq.NewMatrix(samples.Rows, len(lo))
	for j := range codes {
		ch := &g.channels[j%n]
		codes[j] = ch.code(w.Row(j / n)[ch.electrodes[0]])
		floats.ScaleTo(jac.Col(j), ch.scale.Step, samples.Col(j))
		lo[j], hi[j] = wholeCodes(codes[j], lo[j]/ch.scale.Step, hi[j]/ch.scale.Step)
	}
	lsq.Round(codes, jac, slices.Clone(t.residual), lo, hi, price, g.enough())
	for j, code := range codes {
		ch := &g.channels[j%n]
		for _, e := range ch.electrodes {
			w.Row(j / n)[e] = ch.scale.Volts(int(code))
		}
	}
	return w, nil
}

// wholeCodes returns the lowest and highest whole codes within reach of code, given the room below and above it.
func wholeCodes(code, below, above float64) (lo, hi float64) {
	const slack = 1e-6
	lo, hi = math.Ceil(code+max(below, -codeReach)-slack), math.Floor(code+min(above, codeReach)+slack)
	if lo > hi {
		return math.Round(code), math.Round(code)
	}
	return lo, hi
}
