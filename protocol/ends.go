package protocol

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
)

// endRow returns the codes' volts that best make a well at rest.
func (g *maker) endRow(target electrodes.Target, settings electrodes.Settings) ([]float64, error) {
	sol, err := g.basis.Solve([]electrodes.Target{target}, settings)
	if err != nil {
		return nil, err
	}
	var local electrodes.Local
	if err := g.basis.LocalTo(&local, target.Position, electrodes.Hessian); err != nil {
		return nil, err
	}
	// The rows are the well's shift along each mode and the change in its lowest
	// frequency, in units of their tolerances.
	_, h := local.Total(sol.Volts)
	stiff, axes := mat3.Eigen(mat3.ScaleMat(math.Copysign(1, g.job.Ion.Charge), h))
	n := len(g.channels)
	jac, codes, lo, hi := lsq.NewMatrix(4, n), make([]float64, n), make([]float64, n), make([]float64, n)
	for c, ch := range g.channels {
		supply := settings.Supplies[c]
		codes[c] = ch.code(sol.Volts[ch.electrodes[0]])
		const reach = 2 // codes; the rows next to an end row know nothing of its rounding
		lo[c], hi[c] = math.Round(max(ch.code(supply.Low), codes[c]-reach)), math.Round(min(ch.code(supply.High), codes[c]+reach))
		for _, e := range ch.electrodes {
			if d, col := &local.DC[e], jac.Col(c); stiff[0] > 0 {
				for i, axis := range axes {
					col[i] += ch.scale.Step * mat3.Dot(axis, d.Gradient) / (stiff[i] * wellTolerance)
				}
				col[3] += ch.scale.Step * mat3.Form(axes[0], d.Hessian, axes[0]) / (2 * stiff[0] * frequencyTolerance)
			}
		}
	}
	lsq.Round(codes, jac, make([]float64, 4), lo, hi, 3e-3, 0.3)
	for c, ch := range g.channels {
		for _, e := range ch.electrodes {
			sol.Volts[e] = ch.scale.Volts(int(codes[c]))
		}
	}
	return sol.Volts, nil
}

// endFaults lists how two end rows miss the move's wells, and reports whether both at least hold an ion.
func (g *maker) endFaults(c *course, first, last []float64) (faults []string, held bool) {
	var wells [2]electrodes.Well
	for i, row := range [][]float64{first, last} {
		var err error
		if wells[i], err = g.basis.Well(row, c.at(float64(i)).Position); err != nil {
			faults = append(faults, fmt.Sprintf("the %s row makes %v", []string{"first", "last"}[i], err))
		}
	}
	if faults != nil {
		return faults, false
	}
	return g.job.wellFaults(wells[0], wells[1]), true
}

// checkEnds refuses end rows that do not make the wells that the move asks for.
func (g *maker) checkEnds(a *attempt) error {
	faults, held := g.endFaults(a.course, a.first, a.last)
	if faults == nil || held && g.options.Force {
		return nil
	}
	reason := strings.Join(faults, "; ")
	ends := []electrodes.Target{a.course.at(0), a.course.at(1)}
	if atRange, _ := g.pinned(g.waveform(&electrodes.Solution{Volts: slices.Concat(a.first, a.last)})); atRange != nil {
		peak, _, err := g.unlimited(ends, dac.Filter{})
		if err != nil {
			return err
		}
		return &LimitError{ConstraintRange,
			fmt.Sprintf("%s; the voltage limit is reached on %s, and the wells alone would take about %.3g V", reason, someOf(atRange), peak),
			"widen dac.range, lower the axial frequency, or keep the end points among the electrodes"}
	}
	sol, err := g.basis.Solve(ends, g.static)
	if err != nil {
		return err
	}
	if unrounded, _ := g.endFaults(a.course, sol.Volts[:g.basis.Len()], sol.Volts[g.basis.Len():]); unrounded == nil {
		return &LimitError{ConstraintResolution, reason + "; one code of the DAC is too coarse a step", "raise dac.bits or narrow dac.range"}
	}
	return &LimitError{ConstraintElectrodes, reason + "; these electrodes cannot give that confinement there",
		"move the end points, change the axial frequency, or free tied and held electrodes"}
}

// bringWithinReach chooses another last row if the slew limits cannot get there from the first.
func (g *maker) bringWithinReach(a *attempt) (err error) {
	settings, reason := g.static, ""
	settings.Supplies = slices.Clone(settings.Supplies)
	for c, ch := range g.channels {
		s, e := &settings.Supplies[c], ch.electrodes[0]
		if s.Slew == 0 {
			continue
		}
		reach := s.Slew * g.job.DAC.Period * float64(g.job.rows()-2)
		if need := math.Abs(a.last[e] - a.first[e]); need > reach && reason == "" {
			reason = fmt.Sprintf("%s must change by %.3g V between the two wells, and its slew limit allows about %.3g V", ch.names[0], need, reach)
		}
		reach = math.Floor(0.9*reach/ch.scale.Step) * ch.scale.Step
		s.Low, s.High = max(s.Low, a.first[e]-reach), min(s.High, a.first[e]+reach)
	}
	if reason == "" {
		return nil
	}
	if a.last, err = g.endRow(a.course.at(1), settings); err != nil {
		return err
	}
	if faults, _ := g.endFaults(a.course, a.first, a.last); faults != nil {
		return &LimitError{ConstraintSlew, reason, "lengthen move.duration or raise the slew limit"}
	}
	return nil
}
