package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

// toleranceFlags are dry-run's --tolerances and its settings.
type toleranceFlags struct {
	on        bool
	maxQuanta float64
	errors    []string
	samples   int
	seed      uint64
}

func (f *toleranceFlags) declare(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.on, "tolerances", false, "find how large each error of the trap may be, and run a Monte Carlo over all")
	flags.Float64Var(&f.maxQuanta, "max-quanta", 0, "the `quanta` at which tolerances are taken (default: the job's move.max_quanta)")
	flags.StringArrayVar(&f.errors, "errors", nil, "the Monte Carlo's `bounds`, of either sign (default: the job's [robust], or else\n"+
		`"gain=0.1%,electrode_gain=0.01%,stray_field=1 V/m,rf_amplitude=0.1%,cutoff=1%")`)
	flags.IntVar(&f.samples, "samples", 200, "the number of runs in the Monte Carlo")
	flags.Uint64Var(&f.seed, "seed", 1, "the Monte Carlo's seed")
}

// needsFlag refuses settings that were given without the flag that uses them.
func needsFlag(cmd *cobra.Command, flag string, settings ...string) error {
	for _, name := range settings {
		if cmd.Flags().Changed(name) {
			return input.KeyErrorf("", "--"+name, "does nothing without --%s", flag)
		}
	}
	return nil
}

func (f *toleranceFlags) check(cmd *cobra.Command) error {
	switch {
	case !f.on:
		return needsFlag(cmd, "tolerances", "max-quanta", "errors", "samples", "seed")
	case cmd.Flags().Changed("max-quanta") && !(f.maxQuanta > 0 && f.maxQuanta <= math.MaxFloat64):
		return input.KeyErrorf("", "--max-quanta", "must be a positive number, not %g", f.maxQuanta)
	}
	return nil
}

// uncertainty returns the Monte Carlo's bounds: from --errors, else from the job, else the defaults.
func (f *toleranceFlags) uncertainty(job *protocol.Job) (sim.Uncertainty, error) {
	r := job.Robust
	u := sim.Uncertainty{Gain: cmp.Or(r.Gain, 1e-3), ElectrodeGain: 1e-4, StrayField: cmp.Or(r.StrayField, 1)}
	if job.Trap.RF.Amplitude > 0 {
		u.RFAmplitude = cmp.Or(r.RFAmplitude, 1e-3)
	}
	if job.Filter.Order() > 0 {
		u.Cutoff = cmp.Or(r.Cutoff, 0.01)
	}
	names := []string{"gain", "electrode_gain", "stray_field", "rf_amplitude", "cutoff"}
	bounds := []*float64{&u.Gain, &u.ElectrodeGain, &u.StrayField, &u.RFAmplitude, &u.Cutoff}
	given := map[int]bool{}
	for _, list := range f.errors {
		for item := range strings.SplitSeq(list, ",") {
			name, value, found := strings.Cut(item, "=")
			name, value = strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)
			i := slices.Index(names, name)
			switch {
			case !found:
				return u, input.KeyErrorf("", "--errors", `%q is not name=size; write a list such as "gain=0.1%%,stray_field=5 V/m"`, item)
			case i < 0:
				return u, input.KeyErrorf("", "--errors", "%q is not one of %s%s", name, strings.Join(names, ", "), input.Suggest(name, names))
			case given[i]:
				return u, input.KeyErrorf("", "--errors", "%s is given twice", name)
			}
			size, err := parseErrorSize(value, bounds[i] != &u.StrayField)
			if err != nil {
				return u, input.KeyErrorf("", "--errors", "%s: %w", name, err)
			}
			if size != 0 && *bounds[i] == 0 {
				return u, input.KeyErrorf("", "--errors", "%s: the job has nothing that this error would change", name)
			}
			*bounds[i], given[i] = size, true
		}
	}
	return u, nil
}

// parseErrorSize reads a fraction, a percentage, or a field with its unit.
func parseErrorSize(text string, relative bool) (float64, error) {
	if !relative && text != "0" {
		return units.Parse(text, units.VoltPerMetre)
	}
	number, percent := strings.CutSuffix(text, "%")
	size, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a fraction such as 0.001 or 0.1%%", text)
	}
	if percent {
		size /= 100
	}
	return size, nil
}

// toleranceStudy is what --tolerances finds.
type toleranceStudy struct {
	*sim.Tolerances
	bounds sim.Uncertainty
	seed   uint64
	runs   sim.Ensemble
}

// study returns nil unless the flag is on.
func (f *toleranceFlags) study(ctx context.Context, job *protocol.Job, played *dac.Waveform) (s *toleranceStudy, err error) {
	if !f.on {
		return nil, nil
	}
	announce(ctx, "finding the tolerances")
	s = &toleranceStudy{seed: f.seed}
	if s.bounds, err = f.uncertainty(job); err != nil {
		return nil, err
	}
	if s.runs, err = job.System().MonteCarlo(ctx, played, s.bounds, f.samples, f.seed); err != nil {
		return nil, err
	}
	s.Tolerances, err = job.System().Tolerances(ctx, played, sim.ToleranceOptions{Limit: cmp.Or(f.maxQuanta, job.Move.Ceiling())})
	return s, err
}

func formatError(size float64, relative bool) string {
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", size), 64)
	if relative {
		return fmt.Sprintf("%.6g%%", 100*rounded)
	}
	return fmt.Sprintf("%.6g V/m", rounded)
}

func formatTrial(nbar float64) string {
	if math.IsInf(nbar, 1) {
		return "lost"
	}
	return fmt.Sprintf("%.3g", nbar)
}

func (s *toleranceStudy) print(out io.Writer) {
	if s == nil {
		return
	}
	const shown = 5 // electrodes
	fmt.Fprintf(out, "\nEach error alone: where the ion passes %.3g quanta, and its quanta at the worse sign\n", s.Limit)
	rows := slices.Concat(s.Common, s.Electrodes[:min(shown, len(s.Electrodes))])
	printToleranceTable(out, rows, true)
	printToleranceTable(out, rows, false)
	fmt.Fprintln(out)
	if rest := s.Electrodes[min(shown, len(s.Electrodes)):]; len(rest) > 0 {
		fmt.Fprintf(out, "Every other electrode stands at least %s; --json lists them.\n", formatError(min(rest[0].Size(), farthestTrial(rest[0])), true))
	}
	if s.GainScatter <= farthestTrial(s.Electrodes[0]) {
		fmt.Fprintf(out, "With independent errors in all the electrodes' gains, the mean reaches %.3g quanta at %s rms.\n", s.Limit, formatError(s.GainScatter, true))
	}

	var bounds []string
	for _, b := range []struct {
		name     string
		size     float64
		relative bool
	}{
		{"shared gain", s.bounds.Gain, true}, {"each electrode's gain", s.bounds.ElectrodeGain, true}, {"stray field", s.bounds.StrayField, false},
		{"rf amplitude", s.bounds.RFAmplitude, true}, {"filter cut-off", s.bounds.Cutoff, true},
	} {
		if b.size > 0 {
			bounds = append(bounds, b.name+" "+formatError(b.size, b.relative))
		}
	}
	fmt.Fprintf(out, "\nAll errors together, each uniform within plus or minus:\n  %s\n", cmp.Or(strings.Join(bounds, ", "), "zero"))
	fmt.Fprintf(out, "Quanta over %d runs with seed %d: median %s, mean %s, 95th percentile %s, worst %s.\n", len(s.runs), s.seed,
		formatTrial(s.runs.Quantile(0.5)), formatTrial(s.runs.Mean()), formatTrial(s.runs.Quantile(0.95)), formatTrial(s.runs.Quantile(1)))
	fmt.Fprintf(out, "Runs above %.3g quanta: %d, of which the ion is lost in %d.\n", s.Limit, s.runs.Above(s.Limit), s.runs.Lost())
}

func farthestTrial(t sim.Tolerance) float64 { return t.Curve[len(t.Curve)-1].Error }

// printToleranceTable prints the rows that are relative, or those that are not, with a column a decade.
func printToleranceTable(out io.Writer, rows []sim.Tolerance, relative bool) {
	labels := map[sim.Source]string{
		sim.SharedGain: "Shared gain", sim.ElectrodeGain: "Gain of ", sim.RFAmplitude: "Rf amplitude", sim.FilterCutoff: "Filter cut-off",
		sim.StrayFieldX: "Stray field x", sim.StrayFieldY: "Stray field y", sim.StrayFieldZ: "Stray field z",
	}
	width := 16
	for _, t := range rows {
		width = max(width, len(labels[t.Source]+t.Electrode)+2)
	}
	line := func(label, low, high string, t sim.Tolerance, cell func(down, up sim.Trial) string) {
		text := fmt.Sprintf("%-*s%-13s%-13s", width, label, low, high)
		for zero, k := len(t.Curve)/2, 1; k <= zero; k += 2 {
			text += fmt.Sprintf("%-10s", cell(t.Curve[zero-k], t.Curve[zero+k]))
		}
		fmt.Fprintln(out, strings.TrimRight(text, " "))
	}
	rows = slices.DeleteFunc(slices.Clone(rows), func(t sim.Tolerance) bool { return t.Source.Relative() != relative })
	fmt.Fprintln(out)
	line("Error", "From", "To", rows[0], func(_, up sim.Trial) string { return formatError(up.Error, relative) })
	for _, t := range rows {
		low, high := formatError(t.Low, relative), "+"+formatError(t.High, relative)
		if math.IsInf(t.Low, 0) {
			low = "< " + formatError(-farthestTrial(t), relative)
		}
		if math.IsInf(t.High, 0) {
			high = "> +" + formatError(farthestTrial(t), relative)
		}
		line(labels[t.Source]+t.Electrode, low, high, t, func(down, up sim.Trial) string { return formatTrial(max(down.Nbar, up.Nbar)) })
	}
}

type tolerancesJSON struct {
	Limit       float64         `json:"max_quanta"`
	Common      []toleranceJSON `json:"common"`
	Electrodes  []toleranceJSON `json:"electrodes"`
	GainScatter orNull          `json:"electrode_gain_rms"`
	MonteCarlo  monteCarloJSON  `json:"monte_carlo"`
}

type toleranceJSON struct {
	Source    sim.Source `json:"source"`
	Electrode string     `json:"electrode,omitempty"`
	Low       orNull     `json:"low"`
	High      orNull     `json:"high"`
	Errors    []float64  `json:"errors"`
	Nbar      []orNull   `json:"nbar"`
}

type monteCarloJSON struct {
	Bounds  boundsJSON `json:"bounds"`
	Seed    uint64     `json:"seed"`
	Samples int        `json:"samples"`
	Above   int        `json:"above_max_quanta"`
	Lost    int        `json:"lost"`
	Median  orNull     `json:"median"`
	Mean    orNull     `json:"mean"`
	P95     orNull     `json:"percentile_95"`
	Worst   orNull     `json:"worst"`
	Nbar    []orNull   `json:"nbar"`
}

type boundsJSON struct {
	Gain          float64 `json:"gain"`
	ElectrodeGain float64 `json:"electrode_gain"`
	StrayField    float64 `json:"stray_field_v_per_m"`
	RFAmplitude   float64 `json:"rf_amplitude"`
	Cutoff        float64 `json:"cutoff"`
}

func (s *toleranceStudy) json() *tolerancesJSON {
	if s == nil {
		return nil
	}
	list := func(tolerances []sim.Tolerance) (list []toleranceJSON) {
		for _, t := range tolerances {
			j := toleranceJSON{Source: t.Source, Electrode: t.Electrode, Low: orNull(t.Low), High: orNull(t.High)}
			for _, trial := range t.Curve {
				j.Errors, j.Nbar = append(j.Errors, trial.Error), append(j.Nbar, orNull(trial.Nbar))
			}
			list = append(list, j)
		}
		return list
	}
	mc := monteCarloJSON{
		Bounds: boundsJSON(s.bounds), Seed: s.seed, Samples: len(s.runs), Above: s.runs.Above(s.Limit), Lost: s.runs.Lost(),
		Median: orNull(s.runs.Quantile(0.5)), Mean: orNull(s.runs.Mean()), P95: orNull(s.runs.Quantile(0.95)), Worst: orNull(s.runs.Quantile(1)),
	}
	for _, nbar := range s.runs {
		mc.Nbar = append(mc.Nbar, orNull(nbar))
	}
	return &tolerancesJSON{s.Limit, list(s.Common), list(s.Electrodes), orNull(s.GainScatter), mc}
}
