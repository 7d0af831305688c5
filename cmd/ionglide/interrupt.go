package main

import (
	"context"
	"os"
	"sync/atomic"
	"time"
)

// grace is how long a command has to stop by itself after Ctrl-C. Some work,
// such as parsing a large file, never looks at its context.
const grace = 400 * time.Millisecond

var stopsItself atomic.Bool

// handOver leaves Ctrl-C and the display of progress to the command, which is then never abandoned.
func handOver(ctx context.Context) {
	stopsItself.Store(true)
	meterOf(ctx).silence()
}

// stopOnStdin lets a calling program ask for what Ctrl-C does, by writing to standard input or
// closing it. That works on Windows without a console, and also when the caller is killed.
func stopOnStdin(stop func()) {
	if os.Getenv("IONGLIDE_STOP_ON_STDIN") == "1" {
		go func() {
			_, _ = os.Stdin.Read(make([]byte, 1)) // a byte, the end and an error all mean the same
			stop()
		}()
	}
}

// overdue returns a channel that is closed when an interrupted command has had its time to stop.
func overdue(ctx context.Context) <-chan struct{} {
	late := make(chan struct{})
	context.AfterFunc(ctx, func() {
		if time.Sleep(grace); !stopsItself.Load() {
			close(late)
		}
	})
	return late
}

// connect opens the link to an instrument. From then on only its driver knows how to leave it safe.
func (i *instrument) connect(ctx context.Context, port portFlags) (link, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	handOver(ctx)
	return i.open(ctx, port)
}
