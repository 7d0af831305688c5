package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol"
)

// instrument is what the commands need of a model that takes uploads. The file of each registers one.
type instrument struct {
	title  string   // with its article, for messages
	flags  []string // those of upload and trigger that only some instruments take
	frames int      // the most waveforms that it holds at once

	// open returns the link to it. It is nil if it needs none, and so are trigger and emulator.
	open func(ctx context.Context, port portFlags) (link, error)
	// adapt returns the waveforms that it will play, and says how any that differs was changed.
	adapt  func(u *upload) (adapted []*dac.Waveform, how string, err error)
	upload func(u *upload) error
	// trigger does what the flags ask, and returns what to say if that succeeds.
	trigger  func(cmd *cobra.Command, conn dac.Conn, job *protocol.Job, flags triggerFlags) (string, error)
	emulator func(spec dac.Spec) (standIn, error)
	// listen opens an emulator's TCP port, if the instrument has one.
	listen func(port int) (endpoint, error)
}

type link interface {
	dac.Conn
	io.Closer
}

var instruments = map[dac.Model]*instrument{}

// instrumentOf returns the job's instrument, and refuses the flags of any other.
func instrumentOf(cmd *cobra.Command, job *protocol.Job) (*instrument, error) {
	model := job.DAC.Model
	own, ok := instruments[model]
	if !ok {
		return nil, input.KeyErrorf(job.Path, "dac.model", "a %s has no link to this computer; use export --format %s -o FILE.py", model, model)
	}
	for _, m := range dac.Models() {
		if other, ok := instruments[m]; ok {
			foreign := slices.DeleteFunc(slices.Clone(other.flags), func(flag string) bool { return slices.Contains(own.flags, flag) })
			if err := refuseFlags(cmd, fmt.Sprintf("is for %s, and dac.model is %q", other.title, model), foreign...); err != nil {
				return nil, err
			}
		}
	}
	return own, nil
}

// readHardware reads a job for a command that needs only its instrument, and so takes a graph as well.
func readHardware(path string) (*protocol.Job, error) {
	job, err := protocol.ReadJob(path)
	if bad, ok := errors.AsType[*input.Error](err); !ok || !slices.Contains([]string{"moves", "stops", "max_quanta"}, strings.ToLower(bad.Key)) {
		return job, err
	}
	jobs, err := protocol.ReadGraphJobs(path)
	if err != nil {
		return nil, err
	}
	return jobs[0].Job, nil
}

// positiveQuantity is a flag that takes a quantity above zero. Its value is 0 if it is not given.
type positiveQuantity struct {
	value     *float64
	dimension units.Dimension
}

func (q positiveQuantity) Type() string { return q.dimension.String() }

func (q positiveQuantity) String() string {
	if *q.value == 0 {
		return ""
	}
	return units.Format(*q.value, q.dimension)
}

func (q positiveQuantity) Set(text string) (err error) {
	if *q.value, err = units.Parse(text, q.dimension); err == nil && *q.value <= 0 {
		return errors.New("it must be above zero")
	}
	return err
}

func addSamplePeriodFlag(cmd *cobra.Command, period *float64) {
	cmd.Flags().Var(positiveQuantity{period, units.Second}, "sample-period", "read the waveform as Sandia voltage text, with this time between rows")
}

// readAnyWaveform reads a waveform CSV, or Sandia text if a sample period is given.
func readAnyWaveform(job *protocol.Job, path string, samplePeriod float64) (*dac.Waveform, error) {
	if samplePeriod > 0 {
		return dac.ReadSandia(path, job.Trap.Names(), samplePeriod)
	}
	return job.ReadWaveform(path)
}

// portFlags are the flags of the commands that talk to an instrument.
type portFlags struct {
	name    string
	seconds float64
}

func (p *portFlags) add(cmd *cobra.Command) {
	p.seconds = 3
	cmd.Flags().StringVar(&p.name, "port", "", "the instrument's serial `port`, as listed by 'ionglide ports'; for a QDAC-II also tcp://HOST")
	cmd.Flags().Var(positiveQuantity{&p.seconds, units.Second}, "timeout", "give up when the instrument is silent for this long")
}

func (p *portFlags) timeout() time.Duration {
	const longest = 1e6 // seconds; far more would overflow
	return time.Duration(min(p.seconds, longest) * float64(time.Second))
}

func (p *portFlags) require(model dac.Model) error {
	if p.name == "" {
		return input.KeyErrorf("", "--port", "is needed for dac.model %q; 'ionglide ports' lists them", model)
	}
	return nil
}

// refuseFlags reports the first of the named flags that was given.
func refuseFlags(cmd *cobra.Command, reason string, names ...string) error {
	for _, name := range names {
		if cmd.Flags().Changed(name) {
			return input.KeyErrorf("", "--"+name, "%s", reason)
		}
	}
	return nil
}

// requireSoftTrigger reports a job whose instrument cannot be triggered from here.
func requireSoftTrigger(job *protocol.Job) error {
	if job.DAC.ExternalTrigger() && instruments[job.DAC.Model].open != nil {
		return input.KeyErrorf(job.Path, "dac.trigger", "%s is an input of the instrument, and cannot be fired from software", job.DAC.Trigger)
	}
	return nil
}

// transferProgress shows an upload on standard error: a bar on a terminal, and
// otherwise a line every two seconds and at the end.
func transferProgress(cmd *cobra.Command) func(done, total int) {
	out := cmd.ErrOrStderr()
	if isTerminal(out) {
		var bar *progressbar.ProgressBar
		return func(done, total int) {
			if bar == nil {
				bar = progressbar.NewOptions(total, progressbar.OptionSetWriter(out), progressbar.OptionSetDescription("uploading"),
					progressbar.OptionShowBytes(true), progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionClearOnFinish())
			}
			bar.Set(done)
		}
	}
	last := time.Now()
	return func(done, total int) {
		if done == total || time.Since(last) > 2*time.Second {
			fmt.Fprintf(out, "uploading: %d%% (%d of %d bytes)\n", 100*done/total, done, total)
			last = time.Now()
		}
	}
}
