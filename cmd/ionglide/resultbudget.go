package main

import (
	"fmt"
	"io"

	"ionglide/cmd/ionglide/internal/outcome"
)

// printBudget prints the quanta to expect in the lab, their causes, and what would help most.
func (r result) printBudget(out io.Writer) {
	f := r.forecast
	if f == nil {
		return
	}
	where, side := "with the errors and noise in [lab]", "under"
	if f.Typical {
		where = "in a typical apparatus"
	}
	if !(f.Nbar <= r.job.Move.Ceiling()) {
		side = "ABOVE"
	}
	margin := ""
	if f.StdError > f.Nbar/100 {
		margin = fmt.Sprintf(" ± %.2g", f.StdError)
	}
	fmt.Fprintf(out, "Expect %.3g%s quanta %s, %s move.max_quanta = %g.\n", f.Nbar, margin, where, side, r.job.Move.Ceiling())
	if f.Lost > 0 {
		fmt.Fprintf(out, "That leaves out the %.2g%% of the simulated runs that lose an ion.\n", 100*f.Lost)
	}
	if shares := outcome.ShownShares(&f.Budget); len(shares) > 0 {
		rows := []string{"Cause\tQuanta\tShare\t"}
		for _, s := range shares {
			most := ""
			if s.Electrode != "" {
				most = "most from " + s.Electrode
			}
			rows = append(rows, fmt.Sprintf("%s\t%.3g\t%.1f%%\t%s", s.Label, s.Nbar, 100*s.Nbar/f.Nbar, most))
		}
		fmt.Fprintln(out)
		printColumns(out, rows)
		fmt.Fprintf(out, "\nWhat would help most: %s.\n", outcome.Advice(&f.Budget))
	}
	if f.Typical {
		fmt.Fprintln(out, "Give the job a [lab], and generate will make the waveform for your own errors. These were assumed:")
		printSettings(out, outcome.Apparatus(f.Lab))
	}
	fmt.Fprintln(out)
}

// printSettings prints a list on indented lines.
func printSettings(out io.Writer, settings []outcome.Setting) {
	const width = 96
	line := " "
	for i, s := range settings {
		if len(line)+len(s.String()) > width {
			fmt.Fprintln(out, line)
			line = " "
		}
		if line += " " + s.String(); i < len(settings)-1 {
			line += ","
		}
	}
	fmt.Fprintln(out, line)
}
