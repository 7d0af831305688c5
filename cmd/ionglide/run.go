package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/output"
	"ionglide/protocol"
)

func init() { register("", newRunCmd) }

type runFlags struct {
	dir         string
	force, json bool
}

func newRunCmd() *cobra.Command {
	var flags runFlags
	cmd := &cobra.Command{
		Use:   "run JOB [-o DIR]",
		Short: "Generate a job's waveform, play it in a dry run and write the report",
		Long: `Run does generate, dry-run and the report in one go. It writes into DIR:

  waveform.csv   the volts that the DAC puts out, written as soon as they are known
  report.html    one page that opens offline, with the verdict first
  result.json    the numbers, as generate --json prints them
  figures/       each figure of the page as SVG and PNG

Without -o, DIR is the job's name with -run, in the current folder. If the job
cannot be met, it says which limit binds, writes nothing and exits 1.`,
		Example: `  ionglide run examples/linear.toml
  ionglide run examples/twelve.toml -o today`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runJob(cmd, args[0], flags) },
	}
	f := cmd.Flags()
	f.StringVarP(&flags.dir, "output", "o", "", "the `folder` to write into")
	f.BoolVar(&flags.force, "force", false, "go on even if the waveform misses the job, unless it loses the ion")
	f.BoolVar(&flags.json, "json", false, "print the result as JSON")
	cobra.CheckErr(cmd.MarkFlagDirname("output"))
	addPseudopotentialFlag(cmd)
	return cmd
}

func runJob(cmd *cobra.Command, path string, flags runFlags) error {
	job, err := readJob(cmd, path)
	if err != nil {
		return err
	}
	dir := flags.dir
	if dir == "" {
		dir = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)) + "-run"
	}
	wavePath, pagePath, figures := filepath.Join(dir, "waveform.csv"), filepath.Join(dir, "report.html"), filepath.Join(dir, "figures")
	resultPath := filepath.Join(dir, "result.json")
	var batch output.Batch
	defer batch.Discard()
	if err := batch.Folder(figures); err != nil {
		return err
	}

	g, err := generate(cmd.Context(), job, protocol.Options{Force: flags.force}, searchFlags{})
	if err != nil {
		return err
	}
	// The waveform is what counts, so it does not wait for the report.
	if err := batch.Add(wavePath, g.transport.Waveform.WriteCSV); err != nil {
		return err
	}
	if err := batch.Commit(); err != nil {
		return err
	}
	files := reportFiles{pagePath, figures}
	if err := g.report(cmd, files, wavePath, resultPath); err != nil {
		return fmt.Errorf("%s is written, but not its report: %w", wavePath, err)
	}

	warnAll(cmd, g.warnings)
	if flags.json {
		return printJSON(cmd, g.json())
	}
	g.print(cmd.OutOrStdout())
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "\nWaveform  %s\nReport    %s\n", wavePath, pagePath)
	return err
}

// report plays the waveform in a dry run, which also knows the simulated DAC's faults, and writes what that finds.
func (g *generated) report(cmd *cobra.Command, files reportFiles, wavePath, resultPath string) error {
	if err := files.removeStale(resultPath); err != nil {
		return err
	}
	announce(cmd.Context(), "wrote %s; playing it", wavePath)
	playback, err := g.job.DryRunContext(cmd.Context(), g.transport.Waveform)
	if err != nil {
		return err
	}
	g.Outcome, g.worstPhase = outcome.New(g.job, playback.Result), playback.WorstNbar
	for _, w := range playback.Warnings {
		if !slices.Contains(g.warnings, w) {
			g.warnings = append(g.warnings, w)
		}
	}
	var batch output.Batch
	defer batch.Discard()
	if err := batch.Add(resultPath, func(w io.Writer) error { return writeJSON(w, g.json()) }); err != nil {
		return err
	}
	run := g.reportRun(wavePath, playback)
	run.Transport = g.transport
	if err := files.add(cmd.Context(), &batch, run); err != nil {
		return err
	}
	return batch.Commit()
}
