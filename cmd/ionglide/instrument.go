package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/dac/qdac2"
	"ionglide/dac/serialport"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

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
	cmd.Flags().StringVar(&p.name, "port", "", "the instrument's serial `port`, as listed by 'ionglide ports'")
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

func (p *portFlags) open(model dac.Model) (*serialport.Port, error) {
	if model == dac.QDAC2 {
		return serialport.Open(p.name, qdac2.Baud)
	}
	return serialport.Open(p.name, pdq.Baud)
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
	if job.DAC.Model == dac.QDAC2 && job.DAC.ExternalTrigger() {
		return input.KeyErrorf(job.Path, "dac.trigger", "%s is an input of the instrument, and cannot be fired from software", job.DAC.Trigger)
	}
	return nil
}

// transferProgress shows an upload on standard error: a bar on a terminal, and
// otherwise a line every two seconds and at the end.
func transferProgress(cmd *cobra.Command) func(done, total int) {
	out := cmd.ErrOrStderr()
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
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

// printChange says how a waveform was changed for an instrument with the given
// spec, in volts and in quanta. It reports whether the change loses the ion.
func printChange(cmd *cobra.Command, job *protocol.Job, given, changed *dac.Waveform, spec dac.Spec) (loses bool, err error) {
	out := cmd.OutOrStdout()
	// Both are compared at the finer period, where neither has detail averaged away.
	period := min(given.Period, changed.Period)
	a, err := given.Resample(period)
	if err != nil {
		return false, err
	}
	b, err := changed.Resample(period)
	if err != nil {
		return false, err
	}
	// A coarser clock lengthens the first row, which has been held for ever anyway.
	lead := int(changed.Period / period * (1 + 1e-9))
	b.Volts = b.Volts[min(lead-1, b.Len()-1)*len(b.Names):]
	if volts, electrode := dac.Deviation(a, b); volts > 0 {
		fmt.Fprintf(out, "  Largest deviation: %s, on %s\n", units.Format(volts, units.Volt), electrode)
	} else {
		fmt.Fprintln(out, "  Largest deviation: none")
	}
	before, lostBefore := printQuanta(out, "as given", job, given)
	instrument := *job
	instrument.DAC = spec
	after, lostAfter := printQuanta(out, "as played", &instrument, changed)
	if before != nil && after != nil {
		fmt.Fprintf(out, "  Cost: %+.3g quanta\n", after.Nbar-before.Nbar)
		if most := job.Move.Ceiling(); before.Nbar <= most && after.Nbar > most {
			warnf(cmd, "the change takes the ion to %.3g quanta, above move.max_quanta = %g", after.Nbar, most)
		}
	}
	return lostAfter && !lostBefore, nil
}

// printQuanta prints the outcome of a dry run. The result is nil if there is none.
func printQuanta(out io.Writer, label string, job *protocol.Job, w *dac.Waveform) (r *sim.Result, lost bool) {
	playback, err := job.DryRun(w)
	if err != nil {
		_, lost = errors.AsType[*sim.LostError](err)
		fmt.Fprintf(out, "  Quanta %s: no result (%v)\n", label, err)
		return nil, lost || errors.Is(err, electrodes.ErrNoWell)
	}
	fmt.Fprintf(out, "  Quanta %s: %.3g\n", label, playback.Nbar)
	return &playback.Result, false
}
