package main

import (
	"fmt"
	"io"
	"math"
	"time"

	"github.com/spf13/cobra"
	"gonum.org/v1/gonum/floats"

	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("", newGenerateCmd) }

type generateFlags struct {
	out, planned, realised, protocol string
	force, fastest, json             bool
}

func newGenerateCmd() *cobra.Command {
	var flags generateFlags
	cmd := &cobra.Command{
		Use:   "generate JOB -o W.csv",
		Short: "Write the waveform that makes a job's move",
		Long: `Generate plans the move with the invariant, finds the electrode voltages,
solves through the filter, corrects against the simulation and chooses the DAC's
codes. It prints the quanta that each stage leaves.

If the job cannot be met, it says which limit binds, writes nothing and exits 1.`,
		Example: `  ionglide generate examples/linear.toml -o linear.csv
  ionglide generate examples/linear.toml -o fast.csv --fastest
  ionglide generate examples/expand.toml -o w.csv --planned plan.csv --realised real.csv`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runGenerate(cmd, args[0], flags) },
	}
	f := cmd.Flags()
	f.StringVarP(&flags.out, "output", "o", "", "the waveform `file` to write")
	f.BoolVar(&flags.force, "force", false, "write the waveform even if it misses the job, unless it loses the ion")
	f.BoolVar(&flags.fastest, "fastest", false, "find the shortest duration that meets the job")
	f.StringVar(&flags.protocol, "protocol", "", "play the M(t) and F(t) in this `file`, from design, in SI units")
	f.StringVar(&flags.planned, "planned", "", "write the planned z(t), M(t) and F(t) to this `file`")
	f.StringVar(&flags.realised, "realised", "", "write those that the simulated ion meets to this `file`")
	f.BoolVar(&flags.json, "json", false, "print the result as JSON")
	addPseudopotentialFlag(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	cmd.MarkFlagsMutuallyExclusive("fastest", "force")
	cmd.MarkFlagsMutuallyExclusive("fastest", "protocol")
	return cmd
}

func runGenerate(cmd *cobra.Command, path string, flags generateFlags) error {
	job, err := readJob(cmd, path)
	if err != nil {
		return err
	}
	for _, out := range []string{flags.out, flags.planned, flags.realised} {
		if out != "" {
			if err := output.Check(out); err != nil {
				return err
			}
		}
	}
	options := protocol.Options{Force: flags.force, Progress: stageProgress(cmd)}
	if flags.protocol != "" {
		if options.Protocol, err = protocol.ReadProtocol(flags.protocol); err != nil {
			return err
		}
	}
	var (
		t       *protocol.Transport
		binding *protocol.LimitError
	)
	if flags.fastest {
		t, binding, err = protocol.Fastest(cmd.Context(), job, options)
	} else {
		t, err = protocol.Generate(cmd.Context(), job, options)
	}
	if err != nil {
		return err
	}

	var batch output.Batch
	defer batch.Discard()
	if err := batch.Add(flags.out, t.Waveform.WriteCSV); err != nil {
		return err
	}
	samples := max(1001, 4*t.Waveform.Len()+1)
	if flags.planned != "" {
		if err := batch.Add(flags.planned, t.Planned(samples).WriteCSV); err != nil {
			return err
		}
	}
	if flags.realised != "" {
		if err := batch.Add(flags.realised, t.Realised(samples).WriteCSV); err != nil {
			return err
		}
	}
	if err := batch.Commit(); err != nil {
		return err
	}

	warnAll(cmd, t.Warnings)
	if flags.json {
		return printJSON(cmd, newGenerateJSON(t, binding))
	}
	out := cmd.OutOrStdout()
	printTransport(out, job, t)
	if binding != nil {
		fmt.Fprintf(out, "Fastest: %s. Any shorter, the limit that binds is the %s: %s.\n", units.Format(t.Duration, units.Second), binding.Constraint, binding.Reason)
		fmt.Fprintln(out, "Put this duration in the job before a dry run or an upload.")
	}
	fmt.Fprintf(out, "Wrote %s\n", flags.out)
	return nil
}

// stageProgress reports on standard error once a job has taken a while.
func stageProgress(cmd *cobra.Command) func(protocol.Stage) {
	last := time.Now()
	return func(s protocol.Stage) {
		if time.Since(last) > 2*time.Second {
			fmt.Fprintf(cmd.ErrOrStderr(), "%s: %.3g quanta so far\n", stageLabels[s.Name], s.Nbar)
			last = time.Now()
		}
	}
}

var stageLabels = map[protocol.StageName]string{
	protocol.StageMoved:     "well merely moved",
	protocol.StageInvariant: "invariant's M(t) and F(t)",
	protocol.StageFilter:    "filter compensated",
	protocol.StageCorrected: "corrected in simulation",
	protocol.StageRounded:   "rounded to nearest codes",
	protocol.StageCodes:     "codes chosen to cancel",
}

// printTransport prints what each stage bought, and the outcome.
func printTransport(out io.Writer, job *protocol.Job, t *protocol.Transport) {
	move, w := job.Move, t.Waveform
	fmt.Fprintf(out, "%s to %s in %s\n\n", units.FormatPoint(move.From), units.FormatPoint(move.To), units.Format(t.Duration, units.Second))
	fmt.Fprintf(out, "%-28s%s\n", "Stage", "Quanta")
	for _, s := range t.Stages {
		quanta := fmt.Sprintf("%.3g", s.Nbar)
		if math.IsInf(s.Nbar, 1) {
			quanta = "ion lost"
		}
		fmt.Fprintf(out, "%-28s%s\n", stageLabels[s.Name], quanta)
	}
	fmt.Fprintf(out, "\nThe electrodes miss the plan by at most %.2g N of force, %.3g%% of M in shape and %.3g%% in trace.\n",
		t.Misfit.Force, math.Round(1e5*t.Misfit.Curvature)/1e3, math.Round(1e5*t.Misfit.Trace)/1e3)
	fmt.Fprintf(out, "%d samples on %d electrodes, peaking at %.3g V.\n", w.Len(), len(w.Names), floats.Norm(w.Volts, math.Inf(1)))
	fmt.Fprintf(out, "The simulated ion arrives with %.3g quanta", t.Result.Nbar)
	if job.Robust != (protocol.Robust{}) {
		fmt.Fprintf(out, ", and at most %.3g within the job's errors", t.WorstNbar)
	}
	fmt.Fprintln(out, ".")
	if t.UncertainNbar > 0 {
		fmt.Fprintf(out, "The uncertainty of the trap's fitted gains adds %.2g quanta on average.\n", t.UncertainNbar)
	}
}

type generateJSON struct {
	resultJSON
	WorstNbar float64     `json:"worst_nbar"`
	Uncertain float64     `json:"uncertain_nbar"`
	Duration  float64     `json:"duration_s"`
	Samples   int         `json:"samples"`
	Peak      float64     `json:"peak_v"`
	Stages    []stageJSON `json:"stages"`
	Misfit    struct {
		Force     float64 `json:"force_n"`
		Curvature float64 `json:"curvature"`
		Trace     float64 `json:"trace"`
	} `json:"misfit"`
	Limit protocol.Constraint `json:"binding_limit,omitempty"`
}

type stageJSON struct {
	Name protocol.StageName `json:"name"`
	Nbar *float64           `json:"nbar"` // null if the ion is lost
}

func newGenerateJSON(t *protocol.Transport, binding *protocol.LimitError) generateJSON {
	j := generateJSON{
		resultJSON: newResultJSON(&t.Result, t.Warnings), WorstNbar: min(t.WorstNbar, math.MaxFloat64),
		Uncertain: t.UncertainNbar, Duration: t.Duration, Samples: t.Waveform.Len(), Peak: floats.Norm(t.Waveform.Volts, math.Inf(1)),
	}
	j.Misfit.Force, j.Misfit.Curvature, j.Misfit.Trace = t.Misfit.Force, t.Misfit.Curvature, t.Misfit.Trace
	for _, s := range t.Stages {
		stage := stageJSON{Name: s.Name}
		if !math.IsInf(s.Nbar, 1) {
			stage.Nbar = &s.Nbar
		}
		j.Stages = append(j.Stages, stage)
	}
	if binding != nil {
		j.Limit = binding.Constraint
	}
	return j
}
