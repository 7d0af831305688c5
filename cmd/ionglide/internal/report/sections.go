package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

var (
	timeAxis  = figure.In("Time", units.Second)
	axisNames = [3]string{"x", "y", "z"}
)

func pathSection(run Run, t *trace) Section {
	first, last := run.Playback.Initial.Position, run.Playback.Final.Position
	layout := figure.Layout{
		Title: "From above", Shapes: figure.TrapShapes(run.Job.Trap),
		Path:  figure.Series{Name: "the ion", X: t.position[0], Y: t.position[1]},
		Marks: []figure.Mark{{Name: "from", X: first[0], Y: first[1]}, {Name: "to", X: last[0], Y: last[1]}},
		// Far enough to hold the electrodes that do the work.
		Margin: 2.4 * max(first[2], last[2]),
	}
	for _, via := range run.Job.Move.Via {
		layout.Marks = append(layout.Marks, figure.Mark{X: via[0], Y: via[1], Open: true})
	}
	position := figure.Panel{X: timeAxis, Y: figure.In("Position", units.Metre)}
	for j, name := range axisNames {
		position.Series = append(position.Series, figure.Series{Name: name, X: t.time, Y: t.position[j]})
	}
	s := Section{
		Name: "path", Title: "The trap and the ion's path",
		caption: fmt.Sprintf("The ion reaches %.3g m/s.", slices.Max(t.speed)),
		Figure: figure.Lines(2, position,
			figure.Panel{X: timeAxis, Y: figure.Axis{Label: "Speed (m/s)"}, Series: []figure.Series{{X: t.time, Y: t.speed}}}),
	}
	if len(layout.Shapes) == 0 {
		s.caption += " This trap is given as fields, with no outlines to draw."
		return s
	}
	s.Figure = figure.Stack(layout.Figure(), s.Figure)
	heights := slices.Compact([]string{length(slices.Min(t.position[2])), length(slices.Max(t.position[2]))})
	s.caption += " It stays " + strings.Join(heights, " to ") + " above the surface."
	if slices.ContainsFunc(run.Job.Trap.Electrodes, func(e electrodes.Electrode) bool { return e.Kind == electrodes.RF }) {
		s.caption += " The rf electrodes are amber."
	}
	if len(run.Job.Move.Via) > 0 {
		s.caption += " A ring is a via point."
	}
	return s
}

// voltageSection draws the filtered voltages at some points of the flight, whose times are given.
func voltageSection(run Run, points []int, time []float64) Section {
	const mostPanels, mostRows = 120, 100_000
	w := run.Playback.Played
	s := Section{
		Name: "voltages", Title: "Voltages before and after the filter",
		caption: "One panel an electrode, all on the same scale: what the DAC puts out, and what the electrode receives. Each heading gives the lowest and highest volts at the DAC.",
	}
	shown := spread(len(w.Names), len(w.Names))
	if len(shown) > mostPanels {
		swing := make([]float64, len(w.Names))
		for i, v := range w.Volts {
			e := i % len(swing)
			swing[e] = max(swing[e], math.Abs(v-w.Volts[e]))
		}
		slices.SortStableFunc(shown, func(a, b int) int { return cmp.Compare(swing[b], swing[a]) })
		shown = slices.Sorted(slices.Values(shown[:mostPanels]))
		s.caption += fmt.Sprintf(" These are the %d of %d electrodes that change most.", mostPanels, len(w.Names))
	}
	rows := append(spread(w.Len(), mostRows), w.Len()-1)
	times := make([]float64, len(rows))
	for i, k := range rows {
		times[i] = float64(k) * w.Period
	}
	times[len(rows)-1] = max(times[len(rows)-1], time[len(time)-1]) // the last row is held
	panels := make([]figure.Panel, len(shown))
	for i, e := range shown {
		before, after := make([]float64, len(rows)), make([]float64, len(points))
		for j, k := range rows {
			before[j] = w.Row(k)[e]
		}
		panels[i] = figure.Panel{Title: w.Names[e], Note: rounded(slices.Min(before), 2) + " to " + rounded(slices.Max(before), 2), X: timeAxis, Y: figure.In("Voltage", units.Volt), Series: []figure.Series{
			{Name: "at the DAC", X: times, Y: before, Style: figure.Steps, Color: 2},
			{Name: "after the filter", X: time, Y: after, Color: 1},
		}}
	}
	for j, point := range points {
		volts := run.Playback.At(point).Volts
		for i, e := range shown {
			panels[i].Series[1].Y[j] = volts[e]
		}
	}
	s.Figure = figure.Multiples("", panels...)
	return s
}

func distanceSection(t *trace) Section {
	panel := figure.Panel{X: timeAxis, Y: figure.In("Ion minus well", units.Metre)}
	for j, name := range axisNames {
		panel.Series = append(panel.Series, figure.Series{Name: name, X: t.time, Y: t.fromWell[j]})
	}
	size := figure.Panel{X: timeAxis, Y: figure.Axis{Label: "Distance (nm)", Log: true, Floor: 1e-3}, Series: []figure.Series{
		{X: t.time, Y: floats.ScaleTo(make([]float64, len(t.distance)), 1e9, t.distance), Color: figure.Black},
	}}
	s := Section{
		Name: "distance", Title: "Distance from the well", Figure: figure.Lines(2, panel, size),
		caption: fmt.Sprintf("A well must lead the ion to speed it up, and trail it to stop it. Here they are at most %s apart. A swing that outlasts the move is heat.", length(t.farthest)),
	}
	if t.unconfined {
		s.caption += " In the gaps the curvature does not confine, so there is no well."
	}
	return s
}

func modeAxis(label string, mode int, d units.Dimension) figure.Axis {
	axis := figure.In(fmt.Sprintf("%s %d", label, mode+1), d)
	axis.LeastSpan = 0.02
	return axis
}

func frequencySection(run Run, t *trace) Section {
	s := Section{Name: "frequencies", Title: "Mode frequencies", caption: "From the curvature at the ion, with the rf as its pseudopotential. Modes are numbered by their frequency in the last well, and followed by their axes."}
	panels := make([]figure.Panel, 3)
	for j := range panels {
		panels[j] = figure.Panel{X: timeAxis, Y: modeAxis("Mode", j, units.Hertz), Series: []figure.Series{{Name: "realised", X: t.time, Y: t.freq[j]}}}
	}
	if move := run.Job.Move; run.Transport != nil {
		plan := run.Transport.Planned(801)
		planned := slices.Repeat([]figure.Series{{Name: "planned", Style: figure.Dashed, Color: figure.Black}}, 3)
		for k, m := range plan.M {
			when := run.Transport.Start() + plan.T[k]
			values, _ := mat3.Eigen(m)
			at, _ := slices.BinarySearch(t.time[:len(t.time)-1], when)
			for j, rank := range t.ranks[at] {
				planned[j].X, planned[j].Y = append(planned[j].X, when), append(planned[j].Y, signedFreq(values[rank]))
			}
		}
		for j := range panels {
			panels[j].Series = append(panels[j].Series, planned[j])
		}
		s.caption += " The plan is the invariant's. The correction departs from it to cancel what the electrodes, the filter and the DAC cannot follow."
	} else if move.AxialFreq > 0 {
		first := &panels[slices.Index(t.ranks[0][:], 0)]
		first.Series = append(first.Series, figure.Series{Style: figure.Dots, Color: figure.Black, X: []float64{0}, Y: []float64{move.AxialFreq}})
		panels[0].Series = append(panels[0].Series, figure.Series{
			Name: "planned", Style: figure.Dots, Color: figure.Black,
			X: t.time[len(t.time)-1:], Y: []float64{cmp.Or(move.FinalAxialFreq, move.AxialFreq)},
		})
		s.caption += " A waveform file does not hold its plan, so only the job's first and last frequency are marked."
	}
	if t.unconfined {
		s.caption += " A negative frequency stands for a curvature that repels."
	}
	s.Figure = figure.Lines(3, panels...)
	return s
}

func widthSection(t *trace) Section {
	panels := make([]figure.Panel, 3)
	for j := range panels {
		panels[j] = figure.Panel{X: timeAxis, Y: modeAxis("Width", j, units.Metre), Series: []figure.Series{
			{Name: "packet", X: t.time, Y: t.width[j]},
			{Name: "ground state", X: t.time, Y: blankAbove(t.groundWidth[j], 3*slices.Max(t.width[j])), Style: figure.Dashed, Color: figure.Black},
		}}
		panels[j].Y.LeastSpan = 0.2 // so that the rf's ripple does not look like squeezing
	}
	return Section{
		Name: "width", Title: "Width of the wave packet", Figure: figure.Lines(3, panels...),
		caption: "Standard deviations along the modes, beside those of the ground state of the well at that moment. Ringing that outlasts the move is squeezing; a ripple of a percent or so that is there from the start comes from the rf.",
	}
}

// blankAbove blanks the values above most. The ground state's width diverges
// as a mode softens, and would flatten the packet's curve.
func blankAbove(values []float64, most float64) []float64 {
	values = slices.Clone(values)
	for i, v := range values {
		if v > most {
			values[i] = math.NaN()
		}
	}
	return values
}

func quantaSection(run Run, t *trace) Section {
	result := run.Playback.Result
	axis := figure.Axis{Label: "Quanta", Log: true, Floor: max(1e-12, min(1e-3, result.Nbar/30))}
	ends := []float64{0, t.time[len(t.time)-1]}
	limit := figure.Series{Name: "limit", X: ends, Y: []float64{run.Job.Move.Ceiling(), run.Job.Move.Ceiling()}, Style: figure.Dashed, Color: figure.Black}
	byMode := figure.Panel{Title: "By mode", X: timeAxis, Y: axis}
	modes := table{Header: []string{"Mode", "First well", "Last well", "Last axis (x, y, z)", "Displacement", "Squeezing", "Quanta"}}
	for j, m := range outcome.New(run.Job, result).Named {
		byMode.Series = append(byMode.Series, figure.Series{Name: fmt.Sprint(j + 1), X: t.time, Y: t.quanta[j]})
		modes.Rows = append(modes.Rows, []string{
			fmt.Sprint(j+1, " ", m.Name), quantity(result.Initial.Freqs[t.ranks[0][j]], units.Hertz), quantity(m.Freq, units.Hertz), direction(result.Final.Axes[j]),
			number(m.Displacement), number(m.Squeezing), number(m.Nbar()),
		})
	}
	byMode.Series = append(byMode.Series, limit)
	byKind := figure.Panel{Title: "By kind", X: timeAxis, Y: axis, Series: []figure.Series{
		{Name: "displacement", X: t.time, Y: t.displacement, Color: 5}, {Name: "squeezing", X: t.time, Y: t.squeezing, Color: 4}, limit,
	}}
	return Section{
		Name: "quanta", Title: "Quanta over time", Figure: figure.Lines(2, byMode, byKind), tables: []table{modes},
		caption: "Counted in the well of the moment and in the laboratory's frame, so the energy of the move itself shows as a hill. Only what is left at the end is heat.",
	}
}

func sensitivitySection(run Run) Section {
	all := run.Tolerances
	quanta := figure.Axis{Label: "Quanta", Log: true, Floor: all.Limit * 1e-6}
	relative := figure.Panel{X: figure.Axis{Label: "Error (%)", Log: true}, Y: quanta}
	fields := figure.Panel{X: figure.Axis{Label: "Stray field (V/m)", Log: true}, Y: quanta}
	limits := table{Header: []string{"Error", "From", "To"}}
	for i, t := range slices.Concat(all.Common, all.Electrodes) {
		limits.Rows = append(limits.Rows, []string{sourceName(t), bound(t, t.Low), bound(t, t.High)})
		switch {
		case i > len(all.Common): // one electrode's curve is enough
		case t.Source.Relative():
			relative.Series = append(relative.Series, worseSign(t, 100))
		default:
			fields.Series = append(fields.Series, worseSign(t, 1))
		}
	}
	for _, p := range []*figure.Panel{&relative, &fields} {
		x := p.Series[0].X
		p.Series = append(p.Series, figure.Series{X: []float64{x[0], x[len(x)-1]}, Y: []float64{all.Limit, all.Limit}, Style: figure.Dashed, Color: figure.Black})
	}
	s := Section{
		Name: "sensitivity", Title: "Sensitivity to errors", Figure: figure.Lines(2, relative, fields), tables: []table{limits},
		caption: fmt.Sprintf("The same waveform with one error at a time, of the worse sign; a curve ends where the ion is lost. The table gives the errors that leave under %s quanta, the dashed line, and lists the least tolerant single electrodes.", number(all.Limit)),
	}
	if all.Estimated {
		s.caption += " This flight is slow to simulate, so each curve is a parabola through a simulation near that line, and the electrodes are ranked to first order."
	}
	if !math.IsInf(all.GainScatter, 0) {
		s.caption += fmt.Sprintf(" If every electrode's gain errs independently, the mean reaches that line at a scatter of %s%%.", rounded(100*all.GainScatter, 2))
	}
	return s
}

// worseSign returns the larger of the quanta at plus and minus each error.
func worseSign(t sim.Tolerance, scale float64) figure.Series {
	s := figure.Series{Name: sourceName(t)}
	for _, trial := range t.Curve {
		if trial.Error <= 0 {
			continue
		}
		if i := slices.IndexFunc(t.Curve, func(other sim.Trial) bool { return other.Error == -trial.Error }); i >= 0 {
			s.X, s.Y = append(s.X, scale*trial.Error), append(s.Y, max(trial.Nbar, t.Curve[i].Nbar))
		}
	}
	return s
}

func sourceName(t sim.Tolerance) string {
	return map[sim.Source]string{
		sim.SharedGain: "gain of all channels", sim.ElectrodeGain: "gain of ", sim.RFAmplitude: "rf amplitude", sim.FilterCutoff: "filter cut-off",
		sim.StrayFieldX: "field along x", sim.StrayFieldY: "field along y", sim.StrayFieldZ: "field along z",
	}[t.Source] + t.Electrode
}

// errorSize words an error from t's source.
func errorSize(t sim.Tolerance, x float64) string {
	if t.Source.Relative() {
		return rounded(100*x, 2) + "%"
	}
	return rounded(x, 2) + " V/m"
}

// bound words one end of a tolerance, which may lie beyond the errors tried.
func bound(t sim.Tolerance, x float64) string {
	prefix := ""
	if math.IsInf(x, 0) {
		prefix, x = "beyond ", math.Copysign(t.Curve[len(t.Curve)-1].Error, x)
	}
	if x > 0 {
		prefix += "+"
	}
	return prefix + errorSize(t, x)
}
