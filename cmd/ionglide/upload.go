package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("", newUploadCmd) }

type uploadFlags struct {
	changeFlags
	port                                portFlags
	trigger, check, force, once, preset bool
	from                                string
	ramp, maxJump, samplePeriod         float64
}

func (flags *uploadFlags) add(cmd *cobra.Command) {
	flags.port.add(cmd)
	flags.changeFlags.add(cmd)
	f := cmd.Flags()
	f.BoolVar(&flags.trigger, "trigger", false, "also play the (first) waveform once")
	f.BoolVar(&flags.check, "check", false, "check and adapt the waveform, but open no port")
	f.BoolVar(&flags.force, "force", false, "upload even if the adapted waveform loses the simulated ion, or a limit in [electrodes] is broken")
	f.Var(positiveQuantity{&flags.ramp, units.Second}, "ramp", "first take the outputs to the first row over this time")
	f.Var(positiveQuantity{&flags.maxJump, units.Volt}, "max-jump", "the largest step allowed at the first row and between frames (default 1 mV, or one code if that is more)")
	f.StringVar(&flags.from, "from", "", "PDQ: the outputs are on the last row of this waveform `file`, or \"zero\" as after power-up")
	f.BoolVar(&flags.preset, "preset", false, "PDQ: first step the outputs to the first row, before loading an ion")
	f.BoolVar(&flags.once, "once", false, "arm for one trigger, not for every trigger")
	cmd.MarkFlagsMutuallyExclusive("preset", "ramp")
	cmd.MarkFlagsMutuallyExclusive("preset", "from")
}

func newUploadCmd() *cobra.Command {
	var flags uploadFlags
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
		RunE: func(cmd *cobra.Command, args []string) error {
			moves, err := readMoves(cmd, args[0], args[1:], flags.samplePeriod)
			if err != nil {
				return err
			}
			return runUpload(cmd, moves, flags)
		},
	}
	flags.add(cmd)
	addPseudopotentialFlag(cmd)
	addSamplePeriodFlag(cmd, &flags.samplePeriod)
	return withTranscript(cmd)
}

// upload is one run of the command.
type upload struct {
	uploadFlags
	cmd        *cobra.Command
	job        *protocol.Job // of the first move; all have the same hardware
	instrument *instrument
	moves      []move
}

func runUpload(cmd *cobra.Command, moves []move, flags uploadFlags) (err error) {
	u := &upload{uploadFlags: flags, cmd: cmd, job: moves[0].job, moves: moves}
	if u.instrument, err = instrumentOf(cmd, u.job); err != nil {
		return err
	}
	if err := u.checkUsage(); err != nil {
		return err
	}
	u.maxJump = cmp.Or(u.maxJump, u.job.DAC.MaxJump(u.job.Trap.Names()))
	if err := u.changeFlags.apply(cmd, moves, u.job.DAC, u.force); err != nil {
		return fmt.Errorf("%w. Nothing was sent", err)
	}
	for _, m := range moves {
		if _, err := u.job.DAC.Codes(m.waveform); err != nil {
			return fmt.Errorf("%s: %w", m.path, err)
		}
	}
	if err := u.adapt(); err != nil {
		return err
	}
	return u.instrument.upload(u)
}

func (u *upload) checkUsage() error {
	model, frames := u.job.DAC.Model, u.instrument.frames
	switch {
	case len(u.moves) > frames && frames == 1:
		return input.KeyErrorf(u.job.Path, "dac.model", "%q holds one waveform at a time; only a PDQ has frames", model)
	case len(u.moves) > frames:
		return input.Errorf("", 0, "%s takes %d waveforms at once, not %d", u.instrument.title, frames, len(u.moves))
	case slices.Contains(u.instrument.flags, "from") && u.ramp > 0 && u.from == "":
		return input.KeyErrorf("", "--ramp", "needs --from, because %s cannot tell where its outputs are", u.instrument.title)
	case u.trigger && requireSoftTrigger(u.job) != nil:
		return requireSoftTrigger(u.job)
	case u.instrument.open != nil && !u.check:
		return u.port.require(model)
	}
	return nil
}

// adapt replaces each waveform by what the instrument will play, and shows the cost.
func (u *upload) adapt() error {
	adapted, how, err := u.instrument.adapt(u)
	if err != nil {
		return err
	}
	for i, w := range adapted {
		m, loses := &u.moves[i], false
		if w != m.waveform {
			u.printf("%s %s.\n", m.path, how)
			if loses, err = printChange(u.cmd, m.job, m.waveform, w, m.job.DAC); err != nil {
				return err
			}
		}
		objection := checkWiring(*m, w)
		if loses {
			objection = errors.New("as the instrument would play it, it loses the simulated ion")
		}
		if objection != nil && !u.force {
			return fmt.Errorf("%s: %w. Nothing was sent; generate a waveform for this job, or use --force", m.path, objection)
		} else if objection != nil {
			warnf(u.cmd, "%s: %v", m.path, objection)
		}
		m.waveform = w
	}
	return nil
}

func (u *upload) printf(format string, a ...any) { fmt.Fprintf(u.cmd.OutOrStdout(), format, a...) }

func (u *upload) printChecked() error {
	for _, m := range u.moves {
		u.printf("%s passes the checks: %s.\n", m.path, describeWaveform(m.waveform))
	}
	u.printf("Nothing was sent.\n")
	return nil
}
