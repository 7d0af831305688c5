package protocol

import (
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

func metres(x float64) string  { return units.Format(x, units.Metre) }
func seconds(x float64) string { return units.Format(x, units.Second) }
func hertz(x float64) string   { return units.Format(x, units.Hertz) }

// Playback is what a waveform does in a job's DAC, filter and trap.
type Playback struct {
	*sim.Flight
	Played   *dac.Waveform // what the DAC really puts out
	Warnings []string
}

// DryRun plays any waveform through the simulated DAC, the filter and the trap.
// A hot ion is a result; a lost one is a *sim.LostError.
func (j *Job) DryRun(w *dac.Waveform) (*Playback, error) {
	played, err := dac.NewSimulated(j.DAC).Play(w)
	if err != nil {
		return nil, err
	}
	f, err := j.System().Record(played)
	if err != nil {
		return nil, err
	}
	p := &Playback{Flight: f, Played: played}
	if !w.HasPeriod(j.DAC.Period) {
		p.Warnings = append(p.Warnings, fmt.Sprintf("the waveform is played with its own %s between rows, not the job's %s", seconds(w.Period), seconds(j.DAC.Period)))
	}
	p.Warnings = append(p.Warnings, j.wiringFaults(w)...)
	p.Warnings = append(p.Warnings, j.plannedMove().WellFaults(f.Initial, f.Final)...)
	p.Warnings = append(p.Warnings, j.pathFaults(f)...)
	p.Warnings = append(p.Warnings, j.cautions(f, w.Period)...)
	return p, nil
}

// pathFaults lists how a flight misses the via points or is late.
func (j *Job) pathFaults(f *sim.Flight) (faults []string) {
	m := j.Move
	for i, via := range m.Via {
		if _, away := closestApproach(f, via); mat3.Norm(away) > m.viaTolerance() {
			faults = append(faults, fmt.Sprintf("the ion misses via point %d by %s", i+1, metres(mat3.Norm(away))))
		}
	}
	stray := f.Swing()
	for _, i := range lateSwings(f, m.Duration) {
		stray = max(stray, mat3.Dist(f.At(i).Position, f.Final.Position))
	}
	if stray > settleDistance {
		faults = append(faults, fmt.Sprintf("%s after the move's duration the ion still strays %s from its final well", seconds(settleTime), metres(stray)))
	}
	return faults
}

// wiringFaults lists the channels on which a waveform breaks a tie, a hold or a limit of the job.
func (j *Job) wiringFaults(w *dac.Waveform) (faults []string) {
	channels, _ := j.channels() // a job whose wiring is at fault has no channels to check
	for _, ch := range channels {
		before := 0
		for k := range w.Len() {
			code, _ := ch.scale.Code(w.Row(k)[ch.electrodes[0]])
			fault := ""
			for i, e := range ch.electrodes {
				if other, _ := ch.scale.Code(w.Row(k)[e]); other != code {
					fault = "differs from " + ch.names[i] + ", to which it is tied"
				}
			}
			if code < ch.low || code > ch.high {
				fault = fmt.Sprintf("is outside its limits of %.5g V to %.5g V", ch.scale.Volts(ch.low), ch.scale.Volts(ch.high))
			} else if k > 0 && math.Abs(float64(code-before))*j.DAC.Period > ch.step*w.Period {
				fault = "changes faster than its slew limit"
			}
			if before = code; fault != "" {
				faults = append(faults, fmt.Sprintf("%s at sample %d %s", ch.names[0], k, fault))
				break
			}
		}
	}
	return faults
}

// faults lists every condition that a finished attempt misses.
func (g *maker) faults(a *attempt) (faults []string) {
	f, most := a.final.flights[0], g.job.Move.Ceiling()
	switch {
	case !(f.Nbar <= most):
		faults = append(faults, fmt.Sprintf("the ion arrives with %.3g quanta, above move.max_quanta = %g", f.Nbar, most))
	case !(a.worst <= most):
		faults = append(faults, fmt.Sprintf("within the errors in [robust] the ion arrives with up to %.3g quanta, above move.max_quanta = %g", a.worst, most))
	}
	faults = append(faults, g.job.wiringFaults(a.final.wave)...)
	faults = append(faults, g.job.plannedMove().WellFaults(f.Initial, f.Final)...)
	return append(faults, g.job.pathFaults(f)...)
}
