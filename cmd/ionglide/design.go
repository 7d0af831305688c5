package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("", newDesignCmd) }

type designFlags struct {
	out, plot         string
	samples, controls int
	force, json       bool
}

func newDesignCmd() *cobra.Command {
	var f designFlags
	cmd := &cobra.Command{
		Use:   "design PROBLEM.toml -o P.csv",
		Short: "Optimise an invariant-based protocol, with no electrodes involved",
		Long: `design finds the ion's path z(t), and the well's curvature M(t) and force F(t),
that do best on a problem's objectives within its limits. It checks the result
by propagating the ground state through M and F, and prints the quanta left.

If the optimiser does not converge, a limit is broken or the ion ends hot, it
exits 1 and writes nothing. "generate --protocol" turns a design in SI into
voltages.`,
		Example: `  ionglide design examples/paper/narrow.toml -o narrow.csv --plot narrow.png
  ionglide design examples/paper/corner.toml --controls 5 -o corner.csv --samples 1001`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.out, "output", "o", "", "the protocol `CSV` to write")
	flags.IntVar(&f.samples, "samples", 0, "write `N` rows (default: enough for linear interpolation to add under 1e-9 quanta)")
	flags.IntVar(&f.controls, "controls", 0, "use `N` control functions, whatever the file says")
	flags.StringVar(&f.plot, "plot", "", "draw the design in this .png or .svg `FILE`")
	flags.BoolVar(&f.force, "force", false, "write the last design tried even if it failed; the exit status is still 1")
	flags.BoolVar(&f.json, "json", false, "print the result as one JSON object")
	return cmd
}

// check refuses bad flags before the long work starts.
func (f *designFlags) check(cmd *cobra.Command) error {
	if cmd.Flags().Changed("samples") && (f.samples < 2 || f.samples > input.MaxSamples) {
		return input.KeyErrorf("", "--samples", "is %d; want from 2 to the limit of %d", f.samples, input.MaxSamples)
	}
	if f.controls < 0 || f.controls > input.MaxControls {
		return input.KeyErrorf("", "--controls", "is %d; want from 0 to the limit of %d", f.controls, input.MaxControls)
	}
	if f.plot != "" {
		if err := figure.CheckPath(f.plot); err != nil {
			return err
		}
	}
	if f.out == "" {
		return nil
	}
	return output.Check(f.out)
}

func (f *designFlags) run(cmd *cobra.Command, path string) error {
	if err := f.check(cmd); err != nil {
		return err
	}
	problem, err := protocol.ReadProblem(path)
	if err != nil {
		return err
	}
	if cmd.Flags().Changed("controls") {
		problem.PathControls, problem.WidthControls = f.controls, f.controls
	}
	design, failure := problem.Solve(cmd.Context(), designProgress(cmd.ErrOrStderr()))
	if design == nil {
		return failure
	}
	summary := summariseDesign(problem, design)
	if failure == nil || f.force {
		if err := f.write(cmd, problem, design, summary); err != nil {
			return errors.Join(failure, err)
		}
	}
	if f.json {
		return errors.Join(failure, printJSON(cmd, summary))
	}
	return errors.Join(failure, summary.print(cmd.OutOrStdout(), problem))
}

// designProgress reports once a second, and so not at all on a short run.
func designProgress(w io.Writer) func(protocol.DesignProgress) {
	last := time.Now()
	return func(p protocol.DesignProgress) {
		if time.Since(last) < time.Second {
			return
		}
		last = time.Now()
		if p.Cost == 0 {
			fmt.Fprintf(w, "%s: iteration %d\n", p.Stage, p.Iteration)
		} else {
			fmt.Fprintf(w, "%s: iteration %d, cost %.5g\n", p.Stage, p.Iteration, p.Cost)
		}
	}
}

func (f *designFlags) write(cmd *cobra.Command, problem *protocol.Problem, design *protocol.Design, summary *designSummary) error {
	var batch output.Batch
	defer batch.Discard()
	if f.out != "" {
		p, err := design.Sample(cmd.Context(), f.samples)
		if err != nil {
			return err
		}
		quanta, err := p.Quanta(problem.Mass)
		if err != nil {
			return err
		}
		if quanta > max(cmp.Or(problem.MaxQuanta, 1e-8), 2*design.Quanta) {
			warnf(cmd, "straight lines between %d samples leave %.2g quanta; interpolate by splines, or raise --samples", len(p.T), quanta)
		}
		summary.File, summary.Samples, summary.SampledQuanta = f.out, len(p.T), &quanta
		if err := batch.Add(f.out, p.WriteCSV); err != nil {
			return err
		}
	}
	if f.plot != "" {
		fig, err := designFigure(cmd.Context(), problem, design)
		if err != nil {
			return err
		}
		if err := batch.Add(f.plot, fig.Writer(f.plot)); err != nil {
			return err
		}
	}
	if err := cmd.Context().Err(); err != nil {
		return err
	}
	return batch.Commit()
}

// designSummary is what design prints, as text or as JSON.
type designSummary struct {
	Status        string           `json:"status"`
	Iterations    int              `json:"iterations"`
	Cost          float64          `json:"cost"`
	Objectives    []objectiveEntry `json:"objectives"`
	Limits        []limitEntry     `json:"limits"`
	Mismatch      float64          `json:"mismatch"`
	Quanta        float64          `json:"nbar"`
	File          string           `json:"file,omitempty"`
	Samples       int              `json:"samples,omitempty"`
	SampledQuanta *float64         `json:"nbar_sampled,omitempty"`
}

type objectiveEntry struct {
	Name string  `json:"name"`
	Peak float64 `json:"peak"`
}

type limitEntry struct {
	Name  string  `json:"name"`
	Low   float64 `json:"low"`
	High  float64 `json:"high"`
	Binds bool    `json:"binds"`
}

func summariseDesign(p *protocol.Problem, d *protocol.Design) *designSummary {
	s := &designSummary{Status: d.Status.String(), Iterations: d.Iterations, Cost: d.Cost, Mismatch: d.Mismatch, Quanta: d.Quanta,
		Objectives: []objectiveEntry{}, Limits: []limitEntry{}}
	for i, o := range p.Objectives {
		s.Objectives = append(s.Objectives, objectiveEntry{o.Name, d.Peaks[i]})
	}
	for i, e := range d.Extents {
		s.Limits = append(s.Limits, limitEntry{p.Limits[i].Name, e.Low, e.High, e.Binds})
	}
	return s
}

func (s *designSummary) print(out io.Writer, p *protocol.Problem) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "status\t%s after %d iterations\n", s.Status, s.Iterations)
	if len(s.Objectives) > 0 {
		fmt.Fprintf(w, "cost\t%.5g\n", s.Cost)
	}
	during := func(window protocol.Window) string {
		if window == (protocol.Window{}) {
			return ""
		}
		return fmt.Sprintf(" in [%.4g, %.4g]", window[0], window[1])
	}
	for i, o := range s.Objectives {
		term := p.Objectives[i]
		fmt.Fprintf(w, "objective %d\t%s%s: peak %s\n", i+1, o.Name, during(term.Window), formatObserved(o.Peak, term.Quantity, p.Mass > 0))
	}
	for i, l := range s.Limits {
		term, binds := p.Limits[i], ""
		if l.Binds {
			binds = " (binds)"
		}
		fmt.Fprintf(w, "limit %d\t%s%s: %s to %s%s\n", i+1, l.Name, during(term.Window),
			formatObserved(l.Low, term.Quantity, p.Mass > 0), formatObserved(l.High, term.Quantity, p.Mass > 0), binds)
	}
	if p.Potential != nil {
		fmt.Fprintf(w, "mismatch\t%.3g rad between the invariant's M and the real one\n", s.Mismatch)
	}
	fmt.Fprintf(w, "quanta\t%.2g, by propagation through M(t) and F(t)\n", s.Quanta)
	if s.File != "" {
		fmt.Fprintf(w, "wrote\t%s: %d samples, which leave %.2g quanta when joined by straight lines\n", s.File, s.Samples, *s.SampledQuanta)
	}
	return w.Flush()
}

// formatObserved writes a value of q, in SI with its unit.
func formatObserved(x float64, q protocol.Quantity, si bool) string {
	m, ok := q.(protocol.Measure)
	if !ok || !si {
		return fmt.Sprintf("%.5g", x)
	}
	switch m.Of {
	case protocol.Velocity:
		return fmt.Sprintf("%.4g m/s", x)
	case protocol.Acceleration:
		return fmt.Sprintf("%.4g m/s^2", x)
	case protocol.Force:
		return units.Format(x, units.Newton)
	case protocol.Frequency:
		return units.Format(x, units.Hertz)
	case protocol.Curvature:
		return fmt.Sprintf("%.4g /s^2 (%s)", x, units.Format(math.Copysign(math.Sqrt(math.Abs(x)), x)/(2*math.Pi), units.Hertz))
	case protocol.Mismatch:
		return fmt.Sprintf("%.4g rad", x)
	}
	return units.Format(x, units.Metre)
}
