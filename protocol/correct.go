package protocol

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/parallel"
	"ionglide/sim"
)

const (
	// cold is the number of quanta below which nothing is gained.
	cold = 1e-8
	// voltPrice is what a change across the whole range, in one sample, must buy in quanta.
	voltPrice = 4e-3
	// firstStride is the root-mean-square size of the first step, as a share of the range.
	firstStride = 5e-3
	// maxCorrections bounds the correction.
	maxCorrections = 150
	// patience bounds the integration steps spent on a job while its ion is still
	// too hot, so that one that cannot be met is refused within seconds.
	patience = 300_000
)

// sampleJacobian returns the derivatives of a trial's residual with respect to
// each channel's volts: sample k of channel c is column k*len(channels)+c.
func (g *maker) sampleJacobian(t *trial) (lsq.Matrix, error) {
	parts := make([]*sim.Jacobian, len(t.flights))
	err := parallel.Each(len(parts), func(i int) (err error) {
		if i == 0 {
			parts[i], err = t.flights[i].Jacobian(t.probes...)
		} else {
			parts[i], err = t.flights[i].Jacobian()
		}
		return err
	})
	if err != nil {
		return lsq.Matrix{}, err
	}
	n := len(t.wave.Names)
	if len(parts) == 1 && len(g.channels) == n {
		return lsq.Matrix{Rows: parts[0].Rows, Data: parts[0].Data}, nil
	}
	jac := lsq.NewMatrix(len(t.residual), t.wave.Len()*len(g.channels))
	for j := range jac.Cols() {
		col := jac.Col(j)
		for _, e := range g.channels[j%len(g.channels)].electrodes {
			for i, part := range parts {
				from := part.Data[(j/len(g.channels)*n+e)*part.Rows:][:part.Rows]
				floats.AddScaled(col[i*sim.Residuals:][:sim.Residuals], g.flightWeight(), from[:sim.Residuals])
				floats.Add(col[len(parts)*sim.Residuals:][:part.Rows-sim.Residuals], from[sim.Residuals:])
			}
		}
	}
	return jac, nil
}

// model is a trial linearised in the shapes that the DAC can add to it.
type model struct {
	*trial
	samples, jac lsq.Matrix
	goal, lo, hi []float64
	spectrum     lsq.Spectrum
	borrowed     bool // the derivatives are those of an earlier trial
}

func (g *maker) linearise(t *trial) (*model, error) {
	samples, err := g.sampleJacobian(t)
	if err != nil {
		return nil, err
	}
	m := &model{trial: t, samples: samples, jac: g.inShapes(samples, g.shapes)}
	if g.job.Move.NullCurvature {
		if m.jac, err = g.sparingCurvature(m.jac, t.flights[0]); err != nil {
			return nil, err
		}
	}
	g.aim(m)
	return m, nil
}

// aim sets a model's goal and its room from its trial.
func (g *maker) aim(m *model) {
	m.goal = floats.ScaleTo(make([]float64, len(m.residual)), -1, m.residual)
	m.lo, m.hi = g.room(m.wave, g.shapes, (*channel).smoothStep)
	for j := range m.lo {
		if m.lo[j] == m.hi[j] {
			clear(m.jac.Col(j))
		}
	}
	m.spectrum = lsq.NewSpectrum(m.jac, m.goal)
}

// foretold reports whether a step from m reached t so surely that m's derivatives will do for the next.
func (m *model) foretold(t *trial) bool {
	return !m.borrowed && t.cost < min(1e-3, 1e-4*m.cost) && len(t.probes)+len(m.probes) == 0
}

// about returns m moved to a nearby trial, with the same derivatives.
func (g *maker) about(m *model, t *trial) *model {
	moved := &model{trial: t, samples: m.samples, jac: m.jac, borrowed: true}
	g.aim(moved)
	return moved
}

// step is a change to a trial's waveform.
type step struct {
	wave      *dac.Waveform
	length    float64 // in volts
	predicted float64 // the cost after it
}

// propose returns the best step of at most the given length, within the DAC's limits.
func (g *maker) propose(m *model, radius float64) step {
	x := make([]float64, len(m.lo))
	g.box.Solve(x, m.jac, m.goal, nil, m.lo, m.hi, m.spectrum.Ridge(radius, voltPrice/(g.span*g.span)))
	r := floats.ScaleTo(make([]float64, len(m.goal)), -1, m.goal)
	m.jac.AddMulTo(r, x)
	return step{g.add(m.wave, g.shapes, x), floats.Norm(x, 2), floats.Dot(r, r)}
}

// correct improves a trial by Gauss-Newton steps of least norm, in a trust
// region, until it is as cold as the goal or stops improving. It returns the
// best trial and the latest linearisation.
func (g *maker) correct(best *trial) (*trial, *model, error) {
	m, err := g.linearise(best)
	if err != nil {
		return nil, nil, err
	}
	radius := firstStride * g.span * math.Sqrt(float64(len(m.lo)))
	widest := 10 * radius
	var history []float64
	for range maxCorrections {
		if history = append(history, best.cost); best.cost < g.goal || stalled(history) {
			break
		}
		if g.spent > patience && len(history) > 8 && len(g.systems) == 1 && best.cost > g.job.Move.Ceiling() {
			break
		}
		if m.trial != best && m.foretold(best) {
			m = g.about(m, best)
		} else if m.trial != best || m.borrowed {
			if m, err = g.linearise(best); err != nil {
				return nil, nil, err
			}
		}
		s := g.propose(m, radius)
		promised := best.cost - s.predicted
		if promised < min(cold, g.goal) || promised < 1e-4*best.cost {
			break
		}
		next, err := g.follow(s, best.cost-promised/2)
		if err != nil {
			return nil, nil, err
		}
		switch {
		case next == nil || next.cost >= best.cost:
			radius = s.length / 4
			continue
		case best.cost-next.cost > promised/2:
			radius = min(widest, max(radius, 2*s.length))
		case best.cost-next.cost < promised/4:
			radius = s.length / 2
		}
		best = next
		g.progress(StageCorrected, best.worst())
	}
	return best, m, nil
}

// stalled reports whether a run of costs has stopped falling enough to be worth the wait.
func stalled(costs []float64) bool {
	n, now := len(costs), costs[len(costs)-1]
	switch {
	case now < 1e-6:
		return n > 2 && now > costs[n-3]/2
	case now < 1e-4:
		return n > 4 && now > costs[n-5]/2
	}
	return n > 12 && now > 0.8*costs[n-13]
}

// follow takes a step, and returns the trial it leads to, or nil if it loses the ion.
//
// The valley of cold waveforms is narrow and curved: a step along it, to mend
// squeezing or robustness, displaces the ion to second order by far more than it
// gains. So while the cost is above hope, shorter steps lead back down first.
func (g *maker) follow(s step, hope float64) (*trial, error) {
	var best *trial
	for range 4 {
		t, err := g.try(s.wave)
		if ionLost(err) {
			break
		} else if err != nil {
			return nil, err
		}
		if best != nil && t.cost > best.cost {
			break
		}
		if best = t; t.cost < hope {
			break
		}
		m, err := g.linearise(t)
		if err != nil {
			return nil, err
		}
		if s = g.propose(m, s.length/4); s.predicted > (hope+t.cost)/2 {
			break
		}
	}
	return best, nil
}

// ionLost reports whether a simulation failed because the waveform does not keep its ion.
func ionLost(err error) bool {
	_, lost := errors.AsType[*sim.LostError](err)
	return lost || errors.Is(err, electrodes.ErrNoWell)
}
