package shim

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/protocol"
	"ionglide/sim"
)

// Cancelling returns a job and a waveform whose simulation is that of the shimmed
// waveform w in a lab with the stray field that the shim cancels. A uniform field
// goes into the job's trap. Any other cannot, so the exact shim is taken off w instead.
func (s *Shim) Cancelling(w *dac.Waveform) (*protocol.Job, *dac.Waveform) {
	job := *s.job
	if s.uniform != nil {
		job.Trap = job.System().With(sim.Deviation{StrayField: mat3.Scale(-1, *s.uniform)}).Trap
		return &job, w
	}
	w = w.Clone()
	floats.Sub(w.Volts, s.Volts.Volts)
	// What is left lies between the converter's codes, and must not be rounded again.
	job.DAC = dac.Spec{Model: dac.Sim, Period: w.Period, Bits: 32, Low: floats.Min(w.Volts) - 1, High: floats.Max(w.Volts) + 1}
	return &job, w
}

// effect is how a shimmed waveform leaves the ions, if the shim cancels a stray field,
// beside how the waveform left them before. It is taken at the phases of the rf at
// which a waveform may start, and the squares of its residuals sum to the mean quanta.
type effect struct {
	*Shim
	systems   []sim.System
	originals []*sim.Flight
	flights   []*sim.Flight // of the latest residual
}

func (s *Shim) newEffect(ctx context.Context) (*effect, error) {
	const phases = 3 // cancels the first harmonic in the phase too
	e := &effect{Shim: s, systems: []sim.System{s.job.System()}}
	for i, later := 1, e.systems[0]; i < phases && later.Oscillates() && s.job.TriggerPhase == nil; i++ {
		later.Phase = 2 * math.Pi * float64(i) / phases
		e.systems = append(e.systems, later)
	}
	var err error
	e.originals, err = e.fly(ctx, s.job.Trap, s.waveform)
	return e, err
}

func (e *effect) fly(ctx context.Context, trap *electrodes.Trap, w *dac.Waveform) ([]*sim.Flight, error) {
	flights := make([]*sim.Flight, len(e.systems))
	return flights, parallel.Each(len(flights), func(i int) (err error) {
		system := e.systems[i]
		system.Trap = trap
		flights[i], err = system.RecordContext(ctx, w)
		return err
	})
}

func (e *effect) weight() float64 { return 1 / math.Sqrt(float64(len(e.systems))) }

// pairs returns the pairs of modes whose squeezing is held at zero: all, unless the
// waveform squeezes already, or they are too many.
func (e *effect) pairs() (pairs []int) {
	const mostModes, squeezed = 6, 1e-3
	f := e.originals[0]
	for modes := len(f.AllModes()); modes <= mostModes && f.Squeezing() < squeezed && len(pairs) < modes*(modes+1)/2; {
		pairs = append(pairs, len(pairs))
	}
	return pairs
}

// residual returns how far w leaves each mode's amplitude from the original's,
// which may have been tuned to the real trap, and its squeezing.
func (e *effect) residual(ctx context.Context, w *dac.Waveform) (residual []float64, err error) {
	job, felt := e.Cancelling(w)
	flights, err := e.fly(ctx, job.Trap, felt)
	if err != nil {
		return nil, err
	}
	e.flights = flights
	for i, f := range flights {
		_, before := e.originals[i].Crystals()
		_, after := f.Crystals()
		own, aim := f.AllResiduals()[:2*(len(after.Modes)+len(e.pairs()))], e.originals[i].AllResiduals()
		for m, mode := range after.Modes {
			overlap := 0.0 // a mode's vector, and so its amplitude, may have changed sign
			for ion, v := range mode.Vector {
				overlap += mat3.Dot(v, before.Modes[m].Vector[ion])
			}
			floats.AddScaled(own[2*m:][:2], -math.Copysign(1, overlap), aim[2*m:][:2])
		}
		residual = append(residual, own...)
	}
	floats.Scale(e.weight(), residual)
	return residual, nil
}

// jacobian returns the latest residual's derivatives by code. Shape i of group g is column i*len(groups)+g.
func (e *effect) jacobian(ctx context.Context, shapes []dac.Shape) (lsq.Matrix, error) {
	names, rows := e.waveform.Names, 2*(len(e.originals[0].AllModes())+len(e.pairs()))
	m := lsq.NewMatrix(len(e.flights)*rows, len(shapes)*len(e.groups))
	return m, parallel.Each(len(e.flights), func(i int) error {
		j, err := e.flights[i].PartialJacobian(ctx, 0, e.pairs(), nil)
		for column := 0; err == nil && column < m.Cols(); column++ {
			shape := shapes[column/len(e.groups)]
			for _, electrode := range e.groups[column%len(e.groups)] {
				step := e.job.DAC.Scale(names[electrode]).Step * e.weight()
				for k, v := range shape.Values {
					floats.AddScaled(m.Col(column)[i*rows:][:rows], step*v, j.Data[((shape.First+k)*len(names)+electrode)*rows:][:rows])
				}
			}
		}
		return err
	})
}

// plus returns w with the given codes of each shape and group added.
func (e *effect) plus(w *dac.Waveform, shapes []dac.Shape, codes []float64) *dac.Waveform {
	w = w.Clone()
	for j, code := range codes {
		shape := shapes[j/len(e.groups)]
		for _, electrode := range e.groups[j%len(e.groups)] {
			volts := code * e.job.DAC.Scale(w.Names[electrode]).Step
			for k, v := range shape.Values {
				w.Row(shape.First + k)[electrode] += v * volts
			}
		}
	}
	return w
}
