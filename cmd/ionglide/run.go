package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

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

  waveform.csv   the volts that the DAC puts out, ready for upload or export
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
	var batch output.Batch
	defer batch.Discard()
	if err := batch.Folder(figures); err != nil {
		return err
	}

	t, err := protocol.Generate(cmd.Context(), job, protocol.Options{Force: flags.force, Progress: stageProgress(cmd)})
	if err != nil {
		return err
	}
	playback, err := job.DryRun(t.Waveform)
	if err != nil {
		return err
	}
	// What is reported is the dry run, which also knows the simulated DAC's faults.
	t.Result = playback.Result
	for _, w := range playback.Warnings {
		if !slices.Contains(t.Warnings, w) {
			t.Warnings = append(t.Warnings, w)
		}
	}
	result := newGenerateJSON(t, nil)

	if err := batch.Add(wavePath, t.Waveform.WriteCSV); err != nil {
		return err
	}
	if err := batch.Add(filepath.Join(dir, "result.json"), func(w io.Writer) error { return writeJSON(w, result) }); err != nil {
		return err
	}
	if err := (reportFiles{pagePath, figures}).add(cmd, &batch, job, wavePath, playback, t); err != nil {
		return err
	}
	if err := batch.Commit(); err != nil {
		return err
	}

	warnAll(cmd, t.Warnings)
	if flags.json {
		return printJSON(cmd, result)
	}
	printTransport(cmd.OutOrStdout(), job, t)
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "\nWaveform  %s\nReport    %s\n", wavePath, pagePath)
	return err
}
