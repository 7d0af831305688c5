package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/output"
	"ionglide/protocol"
)

func init() { register("", newGenerateCmd) }

type generateFlags struct {
	out, planned, realised, protocol string
	force, json                      bool
	search                           searchFlags
}

func newGenerateCmd() *cobra.Command {
	var flags generateFlags
	cmd := &cobra.Command{
		Use:   "generate JOB -o W.csv",
		Short: "Write the waveform that makes a job's move",
		Long: `Generate plans the move with the invariant, finds the electrode voltages,
solves through the filter, corrects against the simulation and chooses the DAC's
codes. It prints the quanta to expect in the lab with their causes, and then those
of the model without errors, by stage and by mode.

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
	f.BoolVar(&flags.search.fastest, "fastest", false, "find the shortest duration that meets the job")
	f.BoolVar(&flags.search.coldest, "coldest", false, "find the duration with the fewest quanta to expect in the lab")
	f.StringVar(&flags.protocol, "protocol", "", "play the M(t) and F(t) in this `file`, from design, in SI units")
	f.StringVar(&flags.planned, "planned", "", "write the planned z(t), M(t) and F(t) to this `file`")
	f.StringVar(&flags.realised, "realised", "", "write those that the simulated ion meets to this `file`")
	f.BoolVar(&flags.json, "json", false, "print the result as JSON")
	addPseudopotentialFlag(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	cmd.MarkFlagsMutuallyExclusive("fastest", "coldest", "force")
	cmd.MarkFlagsMutuallyExclusive("fastest", "coldest", "protocol")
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
	options := protocol.Options{Force: flags.force}
	if flags.protocol != "" {
		if options.Protocol, err = protocol.ReadProtocol(flags.protocol); err != nil {
			return err
		}
	}
	g, err := generate(cmd.Context(), job, options, flags.search)
	if err != nil {
		return err
	}

	t := g.transport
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

	warnAll(cmd, g.warnings)
	if flags.json {
		return printJSON(cmd, g.json())
	}
	g.print(cmd.OutOrStdout())
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s\n", flags.out)
	return err
}

// searchFlags ask for another duration than the job's.
type searchFlags struct{ fastest, coldest bool }

// generated is a result with the way in which it was made.
type generated struct {
	result
	transport *protocol.Transport
	binding   *protocol.LimitError // from --fastest
	sweep     []protocol.Sweep     // from --coldest
}

func generate(ctx context.Context, job *protocol.Job, options protocol.Options, search searchFlags) (g generated, err error) {
	announce(ctx, "designing the waveform")
	options.Progress = func(s protocol.Stage) { announce(ctx, "%s: %.3g quanta so far", stageLabel(s.Name), s.Nbar) }
	switch {
	case search.fastest:
		g.transport, g.binding, err = protocol.Fastest(ctx, job, options)
	case search.coldest:
		g.transport, g.sweep, err = protocol.Coldest(ctx, job, options)
	default:
		g.transport, err = protocol.Generate(ctx, job, options)
	}
	if err != nil {
		return g, err
	}
	t := g.transport
	g.result = result{outcome.New(job, t.Result), job, t.Forecast, t.Playback.WorstNbar, t.Warnings}
	announce(ctx, "writing the waveform")
	return g, ctx.Err()
}
