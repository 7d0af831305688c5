// Package ptytest puts a stand-in instrument behind a real pseudo-terminal, for
// the drivers' tests.
package ptytest

import (
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ionglide/dac/serialport"
)

// Handler takes what the host wrote and returns the replies.
type Handler func(p []byte) (replies []byte)

// Cable is a pseudo-terminal with a handler at its far end.
type Cable struct {
	*serialport.Terminal
	mu      sync.Mutex
	handler Handler
}

// New plugs in a cable, or skips the test where there are no pseudo-terminals.
// While the handler is nil, nothing reads the far end.
func New(t testing.TB, handler Handler) *Cable {
	terminal, err := serialport.NewTerminal()
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	c := &Cable{Terminal: terminal, handler: handler}
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-stop:
				return
			case <-time.After(200 * time.Microsecond):
				c.mu.Lock()
				c.pump()
				c.mu.Unlock()
			}
		}
	}()
	t.Cleanup(func() {
		close(stop)
		<-done
		c.Close()
	})
	return c
}

// pump serves the host for a moment, and reports whether it had written anything.
func (c *Cable) pump() (busy bool) {
	var buf [4096]byte
	for c.handler != nil && c.SetDeadline(time.Now().Add(5*time.Millisecond)) == nil {
		n, err := c.Read(buf[:])
		if err != nil {
			return busy && errors.Is(err, os.ErrDeadlineExceeded)
		}
		busy = true
		if replies := c.handler(buf[:n]); len(replies) > 0 {
			c.SetDeadline(time.Now().Add(10 * time.Second))
			c.Write(replies)
		}
	}
	return false
}

// Set replaces the handler. Once it returns, the old one is not running, and
// has been given all that the host wrote before the call.
func (c *Cable) Set(handler Handler) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for quiet := 0; quiet < 3; quiet++ {
		if c.pump() {
			quiet = 0
		}
	}
	c.handler = handler
}

// Open opens the host's end, until the end of the test at the latest.
func (c *Cable) Open(t testing.TB) *serialport.Port {
	port, err := serialport.Open(c.Path(), 921600)
	require.NoError(t, err)
	t.Cleanup(func() { port.Close() })
	return port
}

// Trickle is a port that writes at most seven bytes at a time, and reports no error for it.
type Trickle struct{ *serialport.Port }

func (t Trickle) Write(p []byte) (int, error) { return t.Port.Write(p[:min(7, len(p))]) }
