package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/report"
	"ionglide/dac"
	"ionglide/internal/output"
	"ionglide/internal/parallel"
	"ionglide/protocol"
	"ionglide/sim"
)

// reportFiles says where a report goes. Either may be empty.
type reportFiles struct{ page, figures string }

func (f *reportFiles) declare(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.page, "report", "", "write the report, one HTML page, to this `file`")
	cmd.Flags().StringVar(&f.figures, "figures", "", "write the report's figures as SVG and PNG into this `folder`")
	cobra.CheckErr(cmd.MarkFlagDirname("figures"))
}

// removeStale removes an earlier run's report and result, which must not stand beside a new waveform.
func (f reportFiles) removeStale(resultPath string) error {
	paths := []string{f.page, resultPath}
	for _, name := range report.FigureNames {
		paths = append(paths, filepath.Join(f.figures, name+".svg"), filepath.Join(f.figures, name+".png"))
	}
	for _, path := range paths {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// write reports on a waveform that was read from a file.
func (f reportFiles) write(ctx context.Context, run report.Run) error {
	if f == (reportFiles{}) {
		return nil
	}
	var batch output.Batch
	defer batch.Discard()
	if f.figures != "" {
		if err := batch.Folder(f.figures); err != nil {
			return err
		}
	}
	if err := f.add(ctx, &batch, run); err != nil {
		return err
	}
	return batch.Commit()
}

// writeLoss reports on a waveform whose dry run failed, if it did so by losing an ion on the way.
func (f reportFiles) writeLoss(ctx context.Context, job *protocol.Job, wavePath string, w *dac.Waveform, failed error) error {
	lost, ok := errors.AsType[*sim.LostError](failed)
	if !ok || lost.Flight == nil || lost.Flight.Len() == 0 || f == (reportFiles{}) {
		return nil
	}
	played, err := dac.NewSimulated(job.DAC).Play(w)
	if err != nil {
		return err
	}
	return f.write(ctx, report.Run{Waveform: wavePath, Job: job, Playback: &protocol.Playback{Flight: lost.Flight, Played: played}, Lost: lost})
}

// reportRun returns what a report says of a result.
func (r result) reportRun(wavePath string, playback *protocol.Playback) report.Run {
	return report.Run{Waveform: wavePath, Job: r.job, Playback: playback, Forecast: r.forecast, Warnings: r.warnings}
}

// add completes a run with its tolerances, and puts the report's files in a batch.
func (f reportFiles) add(ctx context.Context, batch *output.Batch, run report.Run) (err error) {
	announce(ctx, "making the report")
	run.Program, run.Waveform, run.StageLabels = "ionglide "+version(), filepath.Base(run.Waveform), stageLabels
	if run.Lost == nil {
		run.Tolerances, err = run.Job.System().Tolerances(ctx, run.Playback.Played, sim.ToleranceOptions{Limit: run.Job.Move.Ceiling(), Estimate: true})
		if err != nil {
			return err
		}
	}
	announce(ctx, "drawing the report")
	r, err := report.New(run)
	if err != nil {
		return err
	}
	type file struct {
		path  string
		write func(io.Writer) error
		bytes bytes.Buffer
	}
	var files []*file
	if f.page != "" {
		files = append(files, &file{path: f.page, write: r.WriteHTML})
	}
	if f.figures != "" {
		for _, s := range r.Sections {
			path := filepath.Join(f.figures, s.Name)
			files = append(files, &file{path: path + ".svg", write: s.Figure.WriteSVG}, &file{path: path + ".png", write: s.Figure.WritePNG})
		}
	}
	if err := parallel.Each(len(files), func(i int) error { return files[i].write(&files[i].bytes) }); err != nil {
		return err
	}
	for _, file := range files {
		if err := batch.Add(file.path, output.Bytes(file.bytes.Bytes())); err != nil {
			return err
		}
	}
	return ctx.Err()
}
