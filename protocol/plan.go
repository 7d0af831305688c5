package protocol

import (
	"context"
	"errors"
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

func omegaSquared(freq float64) float64 { return 4 * math.Pi * math.Pi * freq * freq }
func metres(x float64) string           { return units.Format(x, units.Metre) }
func seconds(x float64) string          { return units.Format(x, units.Second) }
func hertz(x float64) string            { return units.Format(x, units.Hertz) }

func (w Well) radial() plan.Radial { return plan.Radial{Freqs: w.RadialFreqs, Tilt: w.Tilt} }

func (j *Job) plannedWell(w Well) plan.Well {
	return plan.Well{Ions: j.members(w), At: w.At, AxialFreq: w.AxialFreq, Radial: w.radial()}
}

// plannedMove returns the move of a job with one ion as package plan takes it.
func (j *Job) plannedMove() plan.Move {
	start, end := j.stops()
	m, first, last := j.Move, start.Wells[0], end.Wells[0]
	return plan.Move{
		Ion: j.ions()[0].Ion, From: first.At, To: last.At, Via: m.Via, ViaTolerance: m.viaTolerance(), Duration: m.Duration,
		AxialFreq: first.AxialFreq, FinalAxialFreq: last.AxialFreq, NullCurvature: m.NullCurvature, MaxQuanta: m.Ceiling(),
		Radial: [2]plan.Radial{first.radial(), last.radial()}, Rows: [2][]float64{start.Volts, end.Volts},
		Goals: plan.Goals{Objectives: j.Objectives, Limits: j.Limits, Controls: j.Controls},
	}
}

// rearrangement is plannedMove for several ions.
func (j *Job) rearrangement() plan.Rearrangement {
	wells := func(stop Stop) (list []plan.Well) {
		for _, w := range stop.Wells {
			list = append(list, j.plannedWell(w))
		}
		return list
	}
	m := j.Move
	r := plan.Rearrangement{
		Start: wells(j.Start), End: wells(j.End), First: j.Start.Volts, Last: j.End.Volts,
		Via: m.Via, ViaTolerance: m.viaTolerance(), Duration: m.Duration, MaxQuanta: m.Ceiling(),
	}
	for _, ion := range j.Ions {
		r.Ions, r.Names = append(r.Ions, ion.Ion), append(r.Names, ion.Name)
	}
	return r
}

// hardware returns what the planner needs to know of the trap, the DAC and the filter.
func (s *setup) hardware() plan.Hardware {
	j := s.job
	h := plan.Hardware{Trap: j.Trap, Weights: j.Weights, Filter: j.slowestFilter(), Period: j.DAC.Period, Rows: j.rows()}
	for _, c := range s.space.Channels {
		h.Supplies = append(h.Supplies, supply(c, j.Trap.Names(), j.DAC.Period, s.space.Encoding.Margins().SlewShare))
		h.Scales = append(h.Scales, c.Scale)
	}
	for _, e := range j.statedLab().Errors {
		switch {
		case e.Source == sim.StrayField:
			h.StraySigma = math.Hypot(h.StraySigma, e.Sigma)
		case e.Source == sim.ElectrodeGain && e.Electrode == "":
			h.GainSigma = math.Hypot(h.GainSigma, e.Sigma)
		case e.Source == sim.ElectrodeGain:
			h.GainSigma = math.Hypot(h.GainSigma, e.Sigma/math.Sqrt(float64(len(j.Trap.Names()))))
		}
	}
	if s.nominal.Oscillates() {
		h.Secular = j.well
	}
	return h
}

// planner lays out the ions' paths.
func (s *setup) planner() (p plan.Planner, err error) {
	if len(s.job.Ions) > 1 {
		if s.options.Protocol != nil {
			return nil, input.Errorf("", 0, "a protocol describes one ion, and the job has %d", len(s.job.Ions))
		}
		move := s.job.rearrangement()
		move.Lenient = s.options.Force
		p, err = plan.NewIons(s.hardware(), move)
	} else {
		move := s.job.plannedMove()
		move.Protocol, move.Lenient = s.options.Protocol, s.options.Force
		p, err = plan.NewOneIon(s.hardware(), move)
	}
	return p, s.refusal(err)
}

// asLimit turns the planner's refusal into a *LimitError.
func asLimit(err error) error {
	if r, ok := errors.AsType[*plan.Refusal](err); ok {
		return &LimitError{Constraint(r.Constraint), r.Reason, r.Advice}
	}
	return err
}

// unstable turns an ion's instability into a *LimitError.
func unstable(err error) error {
	if errors.Is(err, sim.ErrUnstable) {
		return &LimitError{ConstraintConfinement, fmt.Sprintf("no ion is held: %v, which ends at q = 0.908 for a = 0", err), "lower the rf amplitude, or raise the rf frequency"}
	}
	return err
}

// refusal explains why nothing could be planned. An rf that is unstable at the wells comes before any other cause.
func (s *setup) refusal(err error) error {
	if _, refused := errors.AsType[*plan.Refusal](err); !refused {
		return err
	}
	start, end := s.job.stops()
	for _, stop := range []Stop{start, end} {
		for i, p := range s.job.particles(stop) {
			if err := s.nominal.CheckStability(i, nil, p.Start); errors.Is(err, sim.ErrUnstable) {
				return unstable(err)
			}
		}
	}
	return asLimit(err)
}

// plan returns the voltages of one schedule, as planned and as the correction should start from them.
func (s *setup) plan(ctx context.Context, planner plan.Planner, schedule plan.Schedule) (*plan.Plan, *dac.Waveform, error) {
	p, err := planner.Plan(ctx, schedule)
	if err != nil {
		return nil, nil, s.refusal(err)
	}
	const points = 32 // a few to an electrode
	for k := range points + 1 {
		tau := float64(k) / points
		row := p.Ideal.Row(min(int(tau*float64(p.Ideal.Len())), p.Ideal.Len()-1))
		for i, target := range p.At(tau) {
			if err := s.nominal.CheckStability(i, row, target.Position); err != nil {
				return nil, nil, unstable(err)
			}
		}
	}
	return p, s.space.Fit(s.job.throughOwnFilters(p.Filtered, s.hardware())), nil
}
