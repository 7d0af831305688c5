package sim

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/dense"
	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
)

// noiseMeter adds up the quanta that random forces give a flight's final modes.
//
// A force of one-sided spectral density S, on a mode whose response to a kick is
// w(t), adds (S/4mħ) ∫ |w|² dt. That is exact for white noise. Otherwise S is
// taken at the mode's frequency of the moment, which goes as 1/|w|².
type noiseMeter struct {
	flight  *Flight
	lab     Lab
	end     float64 // of the waveform; later noise is not the move's
	window  float64 // over which |w|² is averaged
	heating float64
	dac     []float64 // by electrode

	// Integrals over the present window, by mode: of |w|², of the same for a uniform field, and for each electrode's.
	elapsed               float64
	size, uniform, driven []float64
	dual, kicks           []float64
}

func (f *Flight) newNoiseMeter(lab Lab) *noiseMeter {
	const rfPeriods = 4 // enough to average the micromotion, and short beside any change of a mode
	w, n := f.model.width(), len(f.model.filters)
	return &noiseMeter{
		flight: f, lab: lab, end: float64(f.wave.Len()) * f.wave.Period, window: rfPeriods * f.final.period, dac: make([]float64, n),
		size: make([]float64, w/2), uniform: make([]float64, w/2), driven: make([]float64, n*w/2), dual: make([]float64, w*w/2), kicks: make([]float64, n*w),
	}
}

func (n *noiseMeter) add(s *step) {
	if s.time+s.h/2 > n.end {
		return
	}
	m, w, now := n.flight.model, n.flight.model.width(), s.at(1)
	m.dualTo(n.dual, now)
	clear(n.kicks)
	for i, e := range s.expansions {
		dense.MulAdd(len(n.dac), w, 3, dense.View(n.kicks, w), dense.View(e.DC, taylor.Size), dense.View(n.dual[3*i*w:], w))
		weight := s.h * m.ions[i].Mass / m.mass()
		for a, x := range now.x[3*i*w:][:3*w] {
			n.size[a%w/2] += weight * x * x
		}
		for j := range i + 1 {
			shared := s.h
			if j != i {
				// The trap's noise is alike within about the distance to the electrodes, which is some twice the fields' scale.
				d := mat3.Dist(*now.position(i), *now.position(j)) / (2 * fieldScale(e))
				shared *= 2 * math.Exp(-d*d)
			}
			for a, x := range n.dual[3*i*w:][:3*w] {
				n.uniform[a%w/2] += shared * x * n.dual[3*j*w+a]
			}
		}
	}
	for i := range n.driven {
		n.driven[i] += s.h * (n.kicks[2*i]*n.kicks[2*i] + n.kicks[2*i+1]*n.kicks[2*i+1])
	}
	if n.elapsed += s.h; n.elapsed >= n.window {
		n.flush()
	}
}

func (n *noiseMeter) flush() {
	m, h, final := n.flight.model, n.lab.Heating, n.flight.final
	perDensity := m.perAmplitude() * m.perAmplitude() / 2
	density := h.Rate * 4 * m.mass() * units.HBar * 2 * math.Pi * h.Freq / (m.ions[0].Charge * m.ions[0].Charge)
	for a := 0; a < len(n.size) && n.elapsed > 0; a++ {
		freq := final.crystal.Modes[a].Freq * final.meanSquare[a] * n.elapsed / n.size[a]
		if h.Rate > 0 {
			n.heating += perDensity * density * math.Pow(h.Freq/freq, h.Exponent) * n.uniform[a]
		}
		for _, run := range m.voltages.runs {
			passed := perDensity * n.lab.NoiseDensity * n.lab.NoiseDensity * powerGain(m.system.filterOf(n.flight.wave.Names[run.lo]), freq)
			for e := run.lo; e < run.hi; e++ {
				n.dac[e] += passed * n.driven[e*len(n.size)+a]
			}
		}
	}
	n.elapsed = 0
	clear(n.size)
	clear(n.uniform)
	clear(n.driven)
}

// powerGain returns the square of a filter's gain at a frequency.
func powerGain(f dac.Filter, freq float64) float64 {
	loss := 1.0
	for _, pole := range f.Poles {
		loss *= 1 + freq*freq/(pole*pole)
	}
	if b := f.Butterworth; b.Order > 0 {
		loss *= 1 + math.Pow(freq/b.Cutoff, float64(2*b.Order))
	}
	return 1 / loss
}

// nonlinearity returns, by electrode, the mean quanta from errors of 1 V that are
// independent from code to code. Samples on the same code err together.
func (f *Flight) nonlinearity(ctx context.Context) ([]float64, error) {
	var offsets []Error
	for _, name := range f.wave.Names {
		offsets = append(offsets, Error{ElectrodeOffset, name, f.model.perAmplitude()})
	}
	p, err := f.model.perturb(offsets)
	if err != nil {
		return nil, err
	}
	first, last, err := p.ends(f)
	if err != nil {
		return nil, err
	}
	a := f.newAdjoint(0, newSqueezingRows(f, nil), nil)
	if err := a.run(ctx); err != nil {
		return nil, err
	}
	w, n := f.model.width(), len(offsets)
	quanta := make([]float64, n)
	for e := range n {
		for b := range w {
			a.samples.sample(0)[e*w+b] += first[b*n+e]
			a.samples.sample(f.wave.Len() - 1)[e*w+b] -= last[b*n+e]
		}
		sums, order := map[float64][]float64{}, [][]float64(nil)
		for k := range f.wave.Len() {
			volts, own := f.wave.Row(k)[e], a.samples.sample(k)[e*w:][:w]
			if sum := sums[volts]; sum != nil {
				floats.Add(sum, own)
			} else {
				sums[volts], order = own, append(order, own)
			}
		}
		for _, sum := range order {
			quanta[e] += floats.Dot(sum, sum)
		}
	}
	return quanta, nil
}
