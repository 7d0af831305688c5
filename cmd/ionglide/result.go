package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/units"
	"ionglide/protocol"
)

// result is what generate, run and dry-run all say of a waveform.
type result struct {
	*outcome.Outcome
	job        *protocol.Job
	forecast   *protocol.Forecast // nil if none could be made
	worstPhase float64
	warnings   []string
}

// printColumns prints rows whose cells are parted by tabs as aligned columns.
func printColumns(out io.Writer, rows []string) {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	fmt.Fprintln(w, strings.Join(rows, "\n"))
	w.Flush()
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(out, strings.TrimRight(line, " \n"))
	}
}

// printMove says which ions went where.
func (r result) printMove(out io.Writer, duration float64) {
	way := "from " + units.FormatPoint(r.Initial.Position) + " to " + units.FormatPoint(r.Final.Position)
	if len(r.Ions) > 1 {
		way = outcome.Rearrangement(r.job)
	}
	fmt.Fprintf(out, "%s %s in %s\n\n", outcome.Species(r.job), way, units.Format(duration, units.Second))
}

// printNominal prints the quanta in the model without errors.
func (r result) printNominal(out io.Writer) {
	model := outcome.Model(r.job)
	fmt.Fprintf(out, "Without errors or noise, in %s:\n  %s with %.4g quanta", model.Words(),
		outcome.Plural(r.job, "The simulated ion arrives", "The simulated ions arrive"), r.Nbar)
	if model == outcome.FullRF && r.job.TriggerPhase == nil {
		fmt.Fprintf(out, ", and %.4g at the rf's worst phase", r.worstPhase)
	}
	fmt.Fprintf(out, ".\n  The ground-state fidelity is %.6g.\n", r.Fidelity)
}

// printModes prints the final state by mode and, where there are several, by well.
func (r result) printModes(out io.Writer) {
	rows := []string{"Mode\tFrequency\tQuanta\tDisplacement\tSqueezing\tName"}
	for i, m := range r.Named {
		rows = append(rows, fmt.Sprintf("%d\t%s\t%.3g\t%.3g\t%.3g\t%s", i+1, units.Format(m.Freq, units.Hertz), m.Nbar(), m.Displacement, m.Squeezing, r.ModeLabel(i)))
	}
	fmt.Fprintln(out)
	printColumns(out, rows)
	if len(r.Ions) == 1 {
		return
	}
	rows = []string{"Well of\tAt\tQuanta"}
	for _, w := range r.Wells {
		rows = append(rows, fmt.Sprintf("%s\t%s\t%.3g", w.Label(), units.FormatPoint(w.Centre), w.Nbar))
	}
	fmt.Fprintln(out)
	printColumns(out, rows)
}
