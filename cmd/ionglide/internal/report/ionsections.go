package report

import (
	"fmt"
	"math"
	"slices"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/units"
)

// ionsSections returns the sections for several ions, or for a flight that loses one.
func ionsSections(run Run) ([]Section, error) {
	t, err := newIonsTrace(run)
	if err != nil {
		return nil, err
	}
	sections := []Section{
		ionPathsSection(run, t), potentialSection(t, newFilm(run, t)), ionFrequencySection(run, t), voltageSection(run, t.points, t.time),
	}
	if run.Lost != nil {
		return sections, nil
	}
	return append(sections, modeQuantaSection(run), sensitivitySection(run)), nil
}

func ionPathsSection(run Run, t *ionsTrace) Section {
	var panels []figure.Panel
	for k, name := range axisNames {
		p := figure.Panel{X: timeAxis, Y: figure.In(name, units.Metre)}
		p.Y.LeastRange = 1e-6 // so that nanometres do not look like a journey
		for i := range t.ions {
			p.Series = append(p.Series, figure.Series{Name: t.legend(i), X: t.time, Y: t.coordinate(i, k), Color: ionColor(i)})
		}
		panels = append(panels, p)
	}
	s := Section{Name: "path", Title: outcome.Plural(run.Job, "The trap and the ion's path", "The trap and each ion's path")}
	if len(t.ions) > 1 {
		apart := make([]float64, len(t.time))
		for k := range apart {
			apart[k] = t.closest(k)
		}
		panels = append(panels, figure.Panel{
			X: timeAxis, Y: figure.In("Closest two ions", units.Metre), Series: []figure.Series{{X: t.time, Y: apart, Color: figure.Black}},
		})
		panels[3].Y.LeastRange = 1e-6
		s.caption = fmt.Sprintf("No two ions come closer than %s. ", length(slices.Min(apart)))
	}
	s.Figure = figure.Lines(3-len(panels)/4, panels...)
	if layout := ionsLayout(run, t); len(layout.Shapes) > 0 {
		s.Figure = figure.Stack(layout.Figure(), s.Figure)
		s.caption += "From above, a ring is where an ion starts, and a dot where its curve ends. "
	}
	if t.cut {
		s.caption += fmt.Sprintf("The curves stop at %s, when an ion is far from the job's route.", quantity(t.time[len(t.time)-1], units.Second))
	}
	return s
}

func ionsLayout(run Run, t *ionsTrace) figure.Layout {
	first, last := t.positions[0], t.positions[len(t.positions)-1]
	layout := figure.Layout{Title: "From above", Shapes: figure.TrapShapes(run.Job.Trap), Margin: 2.4 * first[0][2]}
	for i := range t.ions {
		layout.Paths = append(layout.Paths, figure.Series{Name: t.legend(i), X: t.coordinate(i, 0), Y: t.coordinate(i, 1), Color: ionColor(i)})
		end := figure.Mark{X: last[i][0], Y: last[i][1], Color: ionColor(i)}
		if run.Lost != nil && len(t.ions) == 1 {
			end.Name = "lost"
		}
		layout.Marks = append(layout.Marks, figure.Mark{X: first[i][0], Y: first[i][1], Open: true, Color: ionColor(i)}, end)
	}
	return layout
}

func ionFrequencySection(run Run, t *ionsTrace) Section {
	n, k := len(t.ions), t.softest()
	panels := []figure.Panel{{Title: "Lowest modes"}, {Title: "Higher modes"}}
	for rank, freq := range t.freq {
		p, name := &panels[min(1, rank/n)], fmt.Sprint(rank+1)
		if p.X, p.Y = timeAxis, figure.In("Frequency", units.Hertz); 2*n > distinctColors {
			name = ""
		}
		p.Y.LeastSpan, p.Series = 0.02, append(p.Series, figure.Series{Name: name, X: t.time, Y: freq, Color: ionColor(len(p.Series))})
	}
	s := Section{
		Name: "frequencies", Title: "Mode frequencies",
		caption: "From the curvature at the ions, with the rf as its pseudopotential, and numbered in ascending order at each moment.",
	}
	const dip = 0.98 // of the lower end's frequency; less is a ripple
	if lowest := t.freq[0]; lowest[k] < dip*min(lowest[0], lowest[len(lowest)-1]) && run.Lost == nil {
		panels[0].Series = append(panels[0].Series, figure.Series{Name: "lowest point", X: t.time[k : k+1], Y: lowest[k : k+1], Style: figure.Dots, Color: figure.Black})
		s.caption += fmt.Sprintf(" The lowest point is %s at %s, with the closest ions %s apart. Stray fields and heating do most harm there.",
			quantity(lowest[k], units.Hertz), quantity(t.time[k], units.Second), length(t.closest(k)))
	}
	if i := slices.IndexFunc(t.freq[0], func(f float64) bool { return f < 0 }); i >= 0 {
		s.caption += fmt.Sprintf(" A negative frequency stands for a curvature that repels, first at %s.", quantity(t.time[i], units.Second))
	}
	s.Figure = figure.Lines(2, panels...)
	return s
}

// modeQuantaSection gives the final quanta by named mode and by well.
func modeQuantaSection(run Run) Section {
	o := outcome.New(run.Job, run.Playback.Result)
	modes := table{Header: []string{"Mode", "Frequency", "Displacement", "Squeezing", "Quanta"}}
	displacement, squeezing := figure.Series{Name: "displacement", Style: figure.Dots, Color: 5}, figure.Series{Name: "squeezing", Style: figure.Dots, Color: 4}
	for i, m := range o.Named {
		modes.Rows = append(modes.Rows, []string{
			fmt.Sprint(i+1, " ", o.ModeLabel(i)), quantity(m.Freq, units.Hertz), number(m.Displacement), number(m.Squeezing), number(m.Nbar()),
		})
		displacement.X, displacement.Y = append(displacement.X, float64(i+1)), append(displacement.Y, m.Displacement)
		squeezing.X, squeezing.Y = displacement.X, append(squeezing.Y, m.Squeezing)
	}
	wells := table{Header: []string{"Well of", "At", "Quanta"}}
	for _, w := range o.Wells {
		wells.Rows = append(wells.Rows, []string{w.Label(), point(w.Centre), number(w.Nbar)})
	}
	most := run.Job.Move.Ceiling()
	limit := figure.Series{Name: "limit on the sum", X: []float64{0, float64(len(o.Named) + 1)}, Y: []float64{most, most}, Style: figure.Dashed, Color: figure.Black}
	return Section{
		Name: "quanta", Title: "Quanta by mode and by well", tables: []table{modes, wells},
		caption: "What the waveform leaves in the last row's modes, without errors or noise.",
		Figure: figure.Lines(1, figure.Panel{
			X: figure.Axis{Label: "Mode"}, Y: figure.Axis{Label: "Quanta", Log: true, Floor: math.Max(1e-12, min(1e-3, o.Nbar/1e4))},
			Series: []figure.Series{displacement, squeezing, limit},
		}),
	}
}
