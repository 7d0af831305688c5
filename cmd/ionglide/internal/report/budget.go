package report

import (
	"fmt"
	"strings"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/units"
)

// budget is the error budget, as the top of the page shows it.
type budget struct {
	Nbar      float64
	Shares    []shareBar
	Advice    string
	Apparatus string // the errors for which it holds
}

type shareBar struct {
	Label, Quanta, Share string
	Percent              int
}

func newBudget(run Run) *budget {
	f := run.Forecast
	if f == nil {
		return nil
	}
	b := &budget{Nbar: f.Nbar, Advice: outcome.Advice(&f.Budget)}
	for _, s := range outcome.ShownShares(&f.Budget) {
		bar := shareBar{s.Label, number(s.Nbar), fmt.Sprintf("%.1f%%", 100*s.Nbar/f.Nbar), max(1, int(100*s.Nbar/f.Nbar))}
		if s.Electrode != "" {
			bar.Label += ", most from " + s.Electrode
		}
		b.Shares = append(b.Shares, bar)
	}
	var settings []string
	for _, s := range outcome.Apparatus(f.Lab) {
		settings = append(settings, units.Typeset(s.String()))
	}
	if b.Apparatus = "The apparatus, with errors as standard deviations: "; f.Typical {
		b.Apparatus = "The job has no [lab]. With one, the waveform is made for your own errors. These standard deviations and this heating were assumed: "
	}
	b.Apparatus += strings.Join(settings, ", ") + "."
	return b
}

// expectedTile gives the forecast with its uncertainty.
func expectedTile(run Run) tile {
	f, limit := run.Forecast, "limit "+number(run.Job.Move.Ceiling())
	if f == nil {
		return tile{"Expected quanta", "unknown", limit}
	}
	t := tile{"Expected quanta", number(f.Nbar), limit + "\n" + number(f.StaticNbar) + " without noise"}
	if f.StdError > f.Nbar/100 {
		t.Note += "\nstandard error " + rounded(f.StdError, 2)
	}
	if f.Lost > 0 {
		t.Note += "\nan ion is lost in " + rounded(100*f.Lost, 2) + "% of runs"
	}
	return t
}
