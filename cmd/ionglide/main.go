// Ionglide designs the electrode voltages that move trapped ions and leave them
// cold, checks them in simulation and loads them into an instrument.
//
// Run "ionglide help" for the commands. The exit status is 0 when the work is
// done; 1 when the job cannot be met, an ion is lost or the instrument failed;
// and 2 for bad input or usage. Results go to standard output, and progress and
// warnings to standard error.
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"ionglide/internal/output"
)

const (
	exitDone     = 0
	exitFailed   = 1
	exitBadInput = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the program at once
	stopOnStdin(stop)
	status := executeUntil(ctx, newRootCmd(), os.Args[1:], os.Stdout, os.Stderr, overdue(ctx))
	output.Abandon()
	os.Exit(status)
}

// executeUntil runs a command line, reports any failure and returns the exit status.
// If abandon is closed first, it returns while the command still runs.
func executeUntil(ctx context.Context, root *cobra.Command, args []string, stdout, stderr io.Writer, abandon <-chan struct{}) int {
	meter := newMeter(stderr, time.Now())
	ctx, stopMeter := meter.watch(ctx)
	root.SetArgs(args)
	root.SetOut(meteredWriter{stdout, meter})
	root.SetErr(meteredWriter{stderr, meter})
	addBuiltins(root)
	// JSON is held back, so that a failure can join it in one object.
	held, asJSON := new(bytes.Buffer), wantsJSON(root, args)
	if asJSON {
		root.SetOut(held)
	}
	var (
		failed   *failure
		object   []byte
		finished = make(chan *failure, 1)
	)
	go func() { finished <- runCommand(ctx, root) }()
	select {
	case failed = <-finished:
		object = held.Bytes()
	case <-abandon:
		failed = &interruption
	}
	stopMeter()
	status := exitDone
	if failed != nil {
		failed.print(stderr)
		status, object = failed.Status, failed.addTo(object)
	}
	if asJSON {
		if _, err := stdout.Write(object); err != nil {
			fmt.Fprintf(stderr, "ionglide: %v\n", err)
			return max(status, exitFailed)
		}
	}
	return status
}

// runCommand returns nil if the command did its work.
func runCommand(ctx context.Context, root *cobra.Command) (failed *failure) {
	defer func() {
		if r := recover(); r != nil {
			failed = &failure{
				Message: fmt.Sprint("internal error: ", r), Status: exitFailed, Kind: "internal",
				hint: "This is a fault in ionglide. Please report it with your input; IONGLIDE_DEBUG=1 shows where it happened.\n",
			}
			if os.Getenv("IONGLIDE_DEBUG") != "" {
				failed.hint += string(debug.Stack())
			}
		}
	}()
	started := false
	watchStart(root, &started)
	switch cmd, err := root.ExecuteContextC(ctx); {
	case err == nil:
		return nil
	case started:
		return classify(ctx, err)
	default:
		return &failure{
			Message: explainUsage(cmd, err).Error(), Status: exitBadInput, Kind: "usage",
			hint: fmt.Sprintf("Usage: %s\nRun '%s --help' for more.\n", cmd.UseLine(), cmd.CommandPath()),
		}
	}
}

// waitingCommands spend their time waiting for a person or another program, which is no progress to show.
var waitingCommands = []string{"ionglide emulate", "ionglide calibrate tune run"}

// watchStart sets *started when any command begins its work. An error before
// that is cobra's, about usage.
func watchStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			if slices.Contains(waitingCommands, cmd.CommandPath()) {
				cmd.SetErr(meterOf(cmd.Context()).out)
				handOver(cmd.Context())
			}
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		watchStart(sub, started)
	}
}
