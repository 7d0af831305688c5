package protocol

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/correct"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// verdict is what is known of a waveform on the DAC's codes.
type verdict struct {
	playback *Playback
	worst    float64   // quanta, over the rf's phases and the errors in Robust
	expected *Forecast // nil until asked for
	faults   []string  // the conditions that it misses
}

// judge plays a trial at every phase of the rf, and lists the conditions that it misses.
func (s *setup) judge(ctx context.Context, t *correct.Trial) (v verdict, err error) {
	if v.playback, err = s.job.play(ctx, t, s.nominal); err != nil {
		return v, err
	}
	if v.worst = v.playback.WorstNbar; !(v.worst <= s.job.Move.Ceiling()) {
		when := ""
		if v.playback.Nbar <= s.job.Move.Ceiling() {
			when = "at the worst phase of the rf "
		}
		v.faults = append(v.faults, fmt.Sprintf("%s%s with %.3g quanta, above move.max_quanta = %g", when, s.job.arrives(), v.worst, s.job.Move.Ceiling()))
	}
	v.faults = append(v.faults, s.job.wiringFaults(t.Wave)...)
	if !s.given {
		v.faults = append(v.faults, s.job.wellFaults(t.Wave)...)
	}
	v.faults = append(v.faults, s.path.Faults(v.playback.Flight)...)
	return v, nil
}

func (j *Job) arrives() string {
	if len(j.Ions) > 1 {
		return "the ions arrive"
	}
	return "the ion arrives"
}

// withForecast returns the attempt with the quanta to expect.
func (a attempt) withForecast(ctx context.Context) (_ attempt, err error) {
	if a.expected == nil {
		a.expected, err = a.playback.Forecast(ctx)
	}
	return a, err
}

// forecast adds the quanta to expect to an attempt. Where the job has a Lab, too many are a fault.
func (s *setup) forecast(ctx context.Context, a attempt) (_ attempt, err error) {
	if a.lost() || len(a.faults) > 0 && !s.options.Force {
		return a, nil
	}
	if a, err = a.withForecast(ctx); err != nil {
		return a, err
	}
	if most := s.job.Move.Ceiling(); s.job.Lab != nil && !s.options.anyForecast && !(a.expected.Nbar <= most) {
		a.faults = append(slices.Clip(a.faults), fmt.Sprintf("with the errors and noise in [lab] %s with %.3g quanta on average, above move.max_quanta = %g", s.job.arrives(), a.expected.Nbar, most))
	}
	return a, nil
}

// path returns the conditions on the ions' paths in a system.
func (j *Job) path(system *sim.System) block.Path {
	m := j.Move
	p := block.Path{System: system, Via: m.Via, ViaTolerance: m.viaTolerance(), Duration: m.Duration, SettleTime: plan.SettleTime}
	start, end := j.stops()
	from, to := j.particles(start), j.particles(end)
	farthest := 0
	for i, ion := range j.ions() {
		p.Names = append(p.Names, ion.Name)
		if mat3.Dist(from[i].Start, to[i].Start) > mat3.Dist(from[farthest].Start, to[farthest].Start) {
			farthest = i
		}
	}
	for i := range from {
		if from[i].Start == from[farthest].Start && to[i].Start == to[farthest].Start {
			p.Travellers = append(p.Travellers, i)
		}
	}
	for _, w := range start.Wells {
		if len(start.Wells) > 1 && slices.ContainsFunc(end.Wells, w.same) && !(m.Via != nil && slices.Contains(j.members(w), farthest)) {
			p.Staying = append(p.Staying, j.members(w)...)
		}
	}
	p.Arrived = j.checkArrival
	return p
}

// checkArrival returns an error if the ions of a crystal are not in the job's end wells, in their order.
func (j *Job) checkArrival(c *electrodes.Crystal) error {
	const elsewhere = 20 * block.SettleDistance // from a well's point: far beyond its tolerance, and short of any other well
	_, end := j.stops()
	for _, w := range end.Wells {
		members := j.members(w)
		held := c.Wells[slices.IndexFunc(c.Wells, func(ions []int) bool { return slices.Contains(ions, members[0]) })]
		near := mat3.Dist(c.Positions[members[0]], c.Positions[members[len(members)-1]])/2 + elsewhere
		if slices.Equal(held, members) && mat3.Dist(c.Positions[members[0]], w.At) < near {
			continue
		}
		if len(j.Ions) <= 1 {
			return errors.New("it ends in another well")
		}
		var names []string
		for _, i := range held {
			names = append(names, j.Ions[i].Name)
		}
		return fmt.Errorf("the ions end in the wrong order or the wrong well: the well at %s should hold %s, but %s is at %s in a well with %s",
			units.FormatPoint(w.At), strings.Join(w.Ions, ", "), w.Ions[0], units.FormatPoint(c.Positions[members[0]]), strings.Join(names, ", "))
	}
	return nil
}

// wellFaults lists how the wells of a waveform's end rows differ from what the job asks for.
func (j *Job) wellFaults(w *dac.Waveform) (faults []string) {
	start, end := j.stops()
	for side, stop := range []Stop{start, end} {
		for i, want := range stop.Wells {
			name, key := []string{"the first well", "the last well"}[side], []string{"move.from", "move.to"}[side]
			if len(j.Ions) > 0 {
				key = wellKey([]string{"start", "end"}[side], i)
				name, key = "the well of "+key, key+".at"
			}
			made, err := j.well(j.heaviest(want), w.Row(side*(w.Len()-1)), want.At)
			if err != nil {
				faults = append(faults, fmt.Sprintf("%s is missing: %v", name, err))
				continue
			}
			if stop.Volts != nil {
				want.AxialFreq = 0 // the lab's own row has what it has
			}
			faults = append(faults, j.plannedWell(want).Faults(name, key, made)...)
		}
	}
	return faults
}
