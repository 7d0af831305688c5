package main

import (
	"context"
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
