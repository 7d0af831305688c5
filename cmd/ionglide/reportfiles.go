package main

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/report"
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
func (f reportFiles) write(cmd *cobra.Command, job *protocol.Job, wavePath string, playback *protocol.Playback) error {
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
	if err := f.add(cmd, &batch, job, wavePath, playback, nil); err != nil {
		return err
	}
	return batch.Commit()
}

// add puts the report's files in a batch. t is nil unless the waveform has just been generated.
func (f reportFiles) add(cmd *cobra.Command, batch *output.Batch, job *protocol.Job, wavePath string, playback *protocol.Playback, t *protocol.Transport) error {
	run := report.Run{
		Program: "ionglide " + version(), Waveform: filepath.Base(wavePath), Job: job, Playback: playback,
		Warnings: playback.Warnings, Transport: t, StageLabels: stageLabels,
	}
	if t != nil {
		run.Warnings = t.Warnings
	}
	ctx := cmd.Context()
	announce(ctx, "making the report")
	var err error
	run.Tolerances, err = job.System().Tolerances(ctx, playback.Played, sim.ToleranceOptions{Limit: run.Job.Move.Ceiling(), Quick: true})
	if err != nil {
		return err
	}
	r := report.New(run)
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
