package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/dac/qdac2"
	"ionglide/dac/serialport"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/protocol"
)

func init() { register("", newEmulateCmd) }

func newEmulateCmd() *cobra.Command {
	var jobPath, save string
	cmd := &cobra.Command{
		Use:   "emulate MODEL",
		Short: "Stand in for a pdq or a qdac2 on a pseudo-terminal",
		Long: `Emulate prints the path of a pseudo-terminal, and behaves there as a PDQ stack or
a QDAC-II that has just been switched on. It prints a line for everything that
it plays, and runs until Ctrl-C.

Enter, or the signal USR1, gives a pulse to its trigger inputs.

With --job and --save, the saved waveform has the job's electrodes, so that
upload, emulate and dry-run rehearse an experiment with no hardware. Without a
job, the columns are the channels, as ch1, ch2 and so on.`,
		Example: `  ionglide emulate qdac2
  ionglide emulate pdq --job examples/linear-pdq.toml --save played.csv`,
		Args:      cobra.ExactArgs(1),
		ValidArgs: []string{string(dac.PDQ), string(dac.QDAC2)},
		RunE:      func(cmd *cobra.Command, args []string) error { return runEmulate(cmd, args[0], jobPath, save) },
	}
	cmd.Flags().StringVar(&jobPath, "job", "", "the job `file` whose stack, electrodes and channel map to use")
	cmd.Flags().StringVar(&save, "save", "", "write each waveform that is played to this `file`, replacing the one before")
	return cmd
}

// standIn is what the command needs of either emulator.
type standIn struct {
	receive       func(p []byte) (replies []byte)
	pulse, settle func()
	plays         func() int
	played        func(names []string) (w *dac.Waveform, before []float64, err error)
}

func newStandIn(spec dac.Spec) (standIn, error) {
	if spec.Model == dac.PDQ {
		e, err := pdq.NewEmulator(spec)
		receive := func(p []byte) []byte {
			e.Write(p) // never fails
			return nil
		}
		return standIn{receive, e.Pulse, e.Settle, e.Plays, e.Played}, err
	}
	e, err := qdac2.NewEmulator(spec)
	pulse := func() {
		for input := 1; input <= 4; input++ {
			e.Pulse(input)
		}
	}
	return standIn{e.Receive, pulse, func() {}, e.Plays, e.Played}, err
}

// emulation is one run of the command.
type emulation struct {
	standIn
	cmd      *cobra.Command
	terminal *serialport.Terminal
	names    []string
	save     string
	reported int // plays
}

func runEmulate(cmd *cobra.Command, name, jobPath, save string) error {
	model := dac.Model(strings.ToLower(name))
	if model != dac.PDQ && model != dac.QDAC2 {
		return input.Errorf("", 0, "there are emulators of pdq and qdac2, but none of %q%s", name, input.Suggest(name, cmd.ValidArgs))
	}
	e, spec := &emulation{cmd: cmd, save: save}, model.Defaults()
	if jobPath != "" {
		job, err := protocol.ReadJob(jobPath)
		if err != nil {
			return err
		}
		if job.DAC.Model != model {
			return input.KeyErrorf(jobPath, "dac.model", "is %q, not %q", job.DAC.Model, model)
		}
		spec, e.names = job.DAC, job.Trap.Names()
	}
	if save != "" {
		if err := output.Check(save); err != nil {
			return err
		}
	}
	var err error
	if e.standIn, err = newStandIn(spec); err != nil {
		return err
	}
	if e.terminal, err = serialport.NewTerminal(); err != nil {
		return err
	}
	defer e.terminal.Close()

	pulses := make(chan os.Signal, 16)
	defer notifyPulses(pulses)()
	go func() {
		for lines := bufio.NewScanner(cmd.InOrStdin()); lines.Scan(); {
			pulses <- nil
		}
	}()
	fmt.Fprintln(cmd.OutOrStdout(), e.terminal.Path())
	fmt.Fprintf(cmd.ErrOrStderr(), "Emulating a %s there. Enter gives a trigger pulse, and Ctrl-C stops.\n", model)
	return e.run(pulses)
}

func (e *emulation) run(pulses <-chan os.Signal) error {
	for {
		// What the host sent before a pulse or Ctrl-C is dealt with first.
		pulsed, stopped := false, e.cmd.Context().Err() != nil
		select {
		case <-pulses:
			pulsed, stopped = true, false
		default:
		}
		if err := e.serve(); err != nil {
			return err
		}
		if pulsed {
			e.pulse()
		}
		if err := e.report(); err != nil || stopped {
			return err
		}
	}
}

// serve answers the host until it falls silent, or for five seconds.
func (e *emulation) serve() error {
	var buf [4096]byte
	received := false
	// One timeout may only mean that this process was paused.
	for silences, end := 0, time.Now().Add(5*time.Second); silences < 2; {
		if err := e.terminal.SetDeadline(time.Now().Add(15 * time.Millisecond)); err != nil {
			return err
		}
		n, err := e.terminal.Read(buf[:])
		if errors.Is(err, os.ErrDeadlineExceeded) {
			silences++
			continue
		} else if err != nil {
			return err
		}
		received, silences = true, 0
		replies := e.receive(buf[:n])
		if err := e.report(); err != nil {
			return err
		}
		e.reply(replies)
		if time.Now().After(end) {
			return nil
		}
	}
	if received {
		e.settle()
	}
	return nil
}

// reply sends p to the host. Like a UART, it drops what nobody reads.
func (e *emulation) reply(p []byte) {
	for n := 1; len(p) > 0 && n > 0; p = p[n:] {
		e.terminal.SetDeadline(time.Now().Add(2 * time.Second))
		n, _ = e.terminal.Write(p)
	}
}

// report saves and describes the latest play, if it is new.
func (e *emulation) report() error {
	if e.plays() == e.reported {
		return nil
	}
	e.reported = e.plays()
	w, before, err := e.played(e.names)
	if err != nil {
		warnf(e.cmd, "play %d cannot be kept: %v", e.reported, err)
		return nil
	}
	line := fmt.Sprintf("Play %d: %s", e.reported, describeWaveform(w))
	if jump, ok := errors.AsType[*dac.JumpError](dac.CheckJump(w.Names, before, w.Row(0), dac.DefaultMaxJump)); ok {
		line += fmt.Sprintf(", after a jump of %s on %s", formatJump(jump), jump.Electrode)
	}
	if e.save != "" {
		if err := w.WriteFile(e.save); err != nil {
			return err
		}
		line += "; saved as " + e.save
	}
	fmt.Fprintln(e.cmd.OutOrStdout(), line)
	return nil
}
