// Ionglide designs the electrode voltages that move a trapped ion and leave it
// cold, checks them in simulation and loads them into an instrument.
//
// Run "ionglide help" for the commands. The exit status is 0 when the work is
// done; 1 when the job cannot be met, the ion is lost or the instrument failed;
// and 2 for bad input or usage. Results go to standard output, and progress and
// warnings to standard error.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"ionglide/internal/input"
)

const (
	exitDone     = 0
	exitFailed   = 1
	exitBadInput = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the program at once
	os.Exit(execute(ctx, newRootCmd(), os.Args[1:], os.Stdout, os.Stderr))
}

// execute runs a command line, reports any error and returns the exit status.
func execute(ctx context.Context, root *cobra.Command, args []string, stdout, stderr io.Writer) (status int) {
	defer func() {
		if r := recover(); r != nil {
			fmt.Fprintf(stderr, "ionglide: internal error: %v\nThis is a fault in ionglide. Please report it with your input; IONGLIDE_DEBUG=1 shows where it happened.\n", r)
			if os.Getenv("IONGLIDE_DEBUG") != "" {
				stderr.Write(debug.Stack())
			}
			status = exitFailed
		}
	}()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	addBuiltins(root)
	started := false
	watchStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	switch _, badInput := errors.AsType[*input.Error](err); {
	case err == nil:
		return exitDone
	case !started:
		fmt.Fprintf(stderr, "ionglide: %v\nUsage: %s\nRun '%s --help' for more.\n", explainUsage(cmd, err), cmd.UseLine(), cmd.CommandPath())
		return exitBadInput
	case badInput:
		fmt.Fprintf(stderr, "ionglide: %v\n", err)
		return exitBadInput
	case ctx.Err() != nil && err == ctx.Err():
		fmt.Fprintln(stderr, "ionglide: interrupted")
	default:
		fmt.Fprintf(stderr, "ionglide: %v\n", err)
	}
	return exitFailed
}

// watchStart sets *started when any command begins its work. An error before
// that is cobra's, about usage.
func watchStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		watchStart(sub, started)
	}
}
