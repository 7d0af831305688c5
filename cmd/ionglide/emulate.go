package main

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/serialport"
	"ionglide/internal/input"
	"ionglide/internal/output"
)

func init() { register("", newEmulateCmd) }

func newEmulateCmd() *cobra.Command {
	var jobPath, save string
	var tcp int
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
  ionglide emulate qdac2 --tcp 5025
  ionglide emulate pdq --job examples/linear-pdq.toml --save played.csv`,
		Args:      cobra.ExactArgs(1),
		ValidArgs: emulatedModels(),
		RunE:      func(cmd *cobra.Command, args []string) error { return runEmulate(cmd, args[0], jobPath, save, tcp) },
	}
	cmd.Flags().StringVar(&jobPath, "job", "", "the job `file` whose stack, electrodes and channel map to use")
	cmd.Flags().StringVar(&save, "save", "", "write each waveform that is played to this `file`, replacing the one before")
	cmd.Flags().IntVar(&tcp, "tcp", 0, "QDAC-II: listen on this `port` of 127.0.0.1 instead; 0 takes a free one")
	return cmd
}

// standIn is what the command needs of either emulator.
type standIn struct {
	receive       func(p []byte) (replies []byte)
	pulse, settle func()
	plays         func() int
	played        func(names []string) (w *dac.Waveform, before []float64, err error)
}

// endpoint is where an emulator meets its host: a pseudo-terminal, or a TCP port.
type endpoint interface {
	link
	Path() string
}

// emulatedModels returns the names of the models that have an emulator.
func emulatedModels() (names []string) {
	for _, model := range dac.Models() {
		if i, ok := instruments[model]; ok && i.emulator != nil {
			names = append(names, string(model))
		}
	}
	return names
}

// emulation is one run of the command.
type emulation struct {
	standIn
	cmd      *cobra.Command
	terminal endpoint
	names    []string
	save     string
	reported int // plays
}

func runEmulate(cmd *cobra.Command, name, jobPath, save string, tcp int) error {
	model := dac.Model(strings.ToLower(name))
	if known := emulatedModels(); !slices.Contains(known, string(model)) {
		return input.Errorf("", 0, "there are emulators of %s, but none of %q%s", strings.Join(known, " and "), name, input.Suggest(name, known))
	}
	e, spec := &emulation{cmd: cmd, save: save}, model.Defaults()
	if jobPath != "" {
		job, err := readHardware(jobPath)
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
	if e.standIn, err = instruments[model].emulator(spec); err != nil {
		return err
	}
	if e.terminal, err = openEndpoint(cmd, instruments[model], tcp); err != nil {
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

func openEndpoint(cmd *cobra.Command, instrument *instrument, tcp int) (endpoint, error) {
	switch {
	case !cmd.Flags().Changed("tcp"):
		return serialport.NewTerminal()
	case instrument.listen == nil:
		return nil, input.KeyErrorf("", "--tcp", "%s has no network port", instrument.title)
	case tcp < 0 || tcp > math.MaxUint16:
		return nil, input.KeyErrorf("", "--tcp", "%d is not between 0 and %d", tcp, math.MaxUint16)
	}
	return instrument.listen(tcp)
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
