package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/dac/qdac2"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("", newUploadCmd) }

type uploadFlags struct {
	port                                portFlags
	trigger, check, force, once, preset bool
	from                                string
	ramp, maxJump, samplePeriod         float64
}

func newUploadCmd() *cobra.Command {
	flags := uploadFlags{maxJump: dac.DefaultMaxJump}
	cmd := &cobra.Command{
		Use:   "upload JOB W.csv [W2.csv ...] --port PORT",
		Short: "Load a waveform into the instrument that dac.model names, and arm it",
		Long: `Upload checks the whole waveform, loads it and arms the instrument. No output
moves unless you ask with --trigger, --ramp or --preset. A waveform that the
instrument cannot play as it stands is adapted, and the cost is shown first.

A QDAC-II is read first and read back afterwards. A jump from its present
voltages to the first row is refused, unless you ask for a ramp.

A PDQ cannot be read. Say where its outputs are with --from to have the jump
checked or ramped. Several waveforms become its frames 0, 1 and so on, each
starting where the one before ends; 'ionglide trigger' chooses among them.

With dac.model = "sim", the waveform goes to the simulated DAC and needs no port.`,
		Example: `  ionglide upload job.toml w.csv --check
  ionglide upload job.toml w.csv --port /dev/ttyUSB0 --ramp "10 ms" --trigger
  ionglide upload pdq.toml there.csv back.csv --port COM3 --from zero --ramp "1 ms"`,
		Args: cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error { return runUpload(cmd, args[0], args[1:], flags) },
	}
	flags.port.add(cmd)
	addSamplePeriodFlag(cmd, &flags.samplePeriod)
	f := cmd.Flags()
	f.BoolVar(&flags.trigger, "trigger", false, "also play the (first) waveform once")
	f.BoolVar(&flags.check, "check", false, "check and adapt the waveform, but open no port")
	f.BoolVar(&flags.force, "force", false, "upload even if the adapted waveform loses the simulated ion, or a limit in [electrodes] is broken")
	f.Var(positiveQuantity{&flags.ramp, units.Second}, "ramp", "first take the outputs to the first row over this time")
	f.Var(positiveQuantity{&flags.maxJump, units.Volt}, "max-jump", "the largest step allowed at the first row and between frames")
	f.StringVar(&flags.from, "from", "", "PDQ: the outputs are on the last row of this waveform `file`, or \"zero\" as after power-up")
	f.BoolVar(&flags.preset, "preset", false, "PDQ: first step the outputs to the first row, before loading an ion")
	f.BoolVar(&flags.once, "once", false, "PDQ: arm for one trigger pulse, not for every pulse")
	cmd.MarkFlagsMutuallyExclusive("preset", "ramp")
	cmd.MarkFlagsMutuallyExclusive("preset", "from")
	return cmd
}

// upload is one run of the command.
type upload struct {
	uploadFlags
	cmd       *cobra.Command
	job       *protocol.Job
	paths     []string
	waveforms []*dac.Waveform
}

func runUpload(cmd *cobra.Command, jobPath string, paths []string, flags uploadFlags) error {
	job, err := protocol.ReadJob(jobPath)
	if err != nil {
		return err
	}
	u := &upload{uploadFlags: flags, cmd: cmd, job: job, paths: paths}
	if err := u.checkUsage(); err != nil {
		return err
	}
	for _, path := range paths {
		w, err := readAnyWaveform(job, path, flags.samplePeriod)
		if err != nil {
			return err
		}
		if _, err := job.DAC.Codes(w); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		u.waveforms = append(u.waveforms, w)
	}
	if err := u.adapt(); err != nil {
		return err
	}
	switch job.DAC.Model {
	case dac.PDQ:
		return u.toPDQ()
	case dac.QDAC2:
		return u.toQDAC2()
	}
	return u.toSimulated()
}

func (u *upload) checkUsage() error {
	model := u.job.DAC.Model
	if model != dac.PDQ {
		if len(u.paths) > 1 {
			return input.KeyErrorf(u.job.Path, "dac.model", "%q holds one waveform at a time; only a PDQ has frames", model)
		}
		if err := refuseFlags(u.cmd, fmt.Sprintf("is for a PDQ, and dac.model is %q", model), "from", "preset", "once"); err != nil {
			return err
		}
	}
	switch {
	case len(u.paths) > pdq.MaxFrames:
		return input.Errorf("", 0, "a PDQ takes %d waveforms at once, not %d", pdq.MaxFrames, len(u.paths))
	case model == dac.PDQ && u.ramp > 0 && u.from == "":
		return input.KeyErrorf("", "--ramp", "needs --from, because a PDQ cannot tell where its outputs are")
	case u.trigger && requireSoftTrigger(u.job) != nil:
		return requireSoftTrigger(u.job)
	case model != dac.Sim && !u.check:
		return u.port.require(model)
	}
	return nil
}

// adapt replaces each waveform by what the instrument will play, and shows the cost.
func (u *upload) adapt() (err error) {
	spec, adapted, how := u.job.DAC, u.waveforms, ""
	switch w := u.waveforms[0]; {
	case spec.Model == dac.PDQ:
		how = "does not carry the PDQ's lines for its rows, so it was fitted with splines"
		adapted, err = pdq.Fit(spec, u.waveforms...)
	case spec.Model == dac.QDAC2 && !w.HasPeriod(spec.Period):
		how = "was resampled to the job's " + units.Format(spec.Period, units.Second)
		if w, err = w.Resample(spec.Period); err == nil {
			w, err = spec.Round(w)
		}
		adapted = []*dac.Waveform{w}
	}
	if err != nil {
		return err
	}
	for i, w := range adapted {
		loses := false
		if w != u.waveforms[i] {
			fmt.Fprintf(u.cmd.OutOrStdout(), "%s %s.\n", u.paths[i], how)
			if loses, err = printChange(u.cmd, u.job, u.waveforms[i], w, spec); err != nil {
				return err
			}
		}
		objection := u.job.CheckWiring(w)
		if loses {
			objection = errors.New("as the instrument would play it, it loses the simulated ion")
		}
		if objection != nil && !u.force {
			return fmt.Errorf("%s: %w. Nothing was sent; generate a waveform for this job, or use --force", u.paths[i], objection)
		} else if objection != nil {
			warnf(u.cmd, "%s: %v", u.paths[i], objection)
		}
	}
	u.waveforms = adapted
	return nil
}

func (u *upload) printf(format string, a ...any) { fmt.Fprintf(u.cmd.OutOrStdout(), format, a...) }

func (u *upload) printChecked() error {
	for i, w := range u.waveforms {
		u.printf("%s passes the checks: %s.\n", u.paths[i], describeWaveform(w))
	}
	u.printf("Nothing was sent.\n")
	return nil
}

func describeWaveform(w *dac.Waveform) string {
	return fmt.Sprintf("%d samples of %s on %d channels", w.Len(), units.Format(w.Period, units.Second), len(w.Names))
}

func (u *upload) toSimulated() error {
	if u.check {
		return u.printChecked()
	}
	if u.port.name != "" {
		warnf(u.cmd, `dac.model is "sim", so nothing goes to %s`, u.port.name)
	}
	w := u.waveforms[0]
	if err := dac.NewSimulated(u.job.DAC).Upload(u.cmd.Context(), w); err != nil {
		return err
	}
	u.printf("Loaded %s into the simulated DAC: %s.\n", u.paths[0], describeWaveform(w))
	if !u.trigger {
		return nil
	}
	playback, err := u.job.DryRun(w)
	if err != nil {
		return fmt.Errorf("%s: %w", u.paths[0], err)
	}
	u.printf("Played once. The simulated ion arrives with %.4g quanta.\n", playback.Nbar)
	return nil
}

func (u *upload) toQDAC2() error {
	if u.check {
		return u.printChecked()
	}
	port, err := u.port.open(dac.QDAC2)
	if err != nil {
		return err
	}
	defer port.Close()
	ctx, w := u.cmd.Context(), u.waveforms[0]
	dev, err := qdac2.New(port, u.job.DAC, w.Names, qdac2.Opts{
		MaxJump: u.maxJump, Ramp: u.ramp, Filter: u.job.Filter, Timeout: u.port.timeout(),
		Progress: transferProgress(u.cmd), Warn: func(message string) { warnf(u.cmd, "%s", message) },
	})
	if err != nil {
		return err
	}
	if err := dev.Upload(ctx, w); err != nil {
		if _, jump := errors.AsType[*dac.JumpError](err); jump && u.ramp == 0 {
			return fmt.Errorf(`%w. Nothing was changed; add --ramp "10 ms" to go there gently`, err)
		}
		return err
	}
	u.printf("Uploaded %s to %+q and verified every point: %s.\n", u.paths[0], dev.Identity(), describeWaveform(w))
	if !u.trigger {
		u.printf("Armed for one trigger on %s.\n", cmp.Or(u.job.DAC.Trigger, "int1"))
		return nil
	}
	if err := dev.Trigger(ctx); err != nil {
		return err
	}
	u.printf("Played once. Nothing is armed now.\n")
	return nil
}
