package qdac2

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func newTestEmulator(t testing.TB, spec dac.Spec) *Emulator {
	e, err := NewEmulator(spec)
	require.NoError(t, err)
	return e
}

func newTestDev(t testing.TB, conn dac.Conn, spec dac.Spec, names []string, opts Opts) *Dev {
	d, err := New(conn, spec, names, opts)
	require.NoError(t, err)
	return d
}

// say sends lines to the emulator and returns its replies.
func say(e *Emulator, lines ...string) string {
	return strings.TrimSuffix(string(e.Receive([]byte(strings.Join(lines, "\n")+"\n"))), "\n")
}

// testWaveform starts at 0 V on every connector. Its second point on the first
// channel has a line feed among its bytes.
func testWaveform(t testing.TB, spec dac.Spec, electrodes, rows int) *dac.Waveform {
	w := &dac.Waveform{Period: spec.Period}
	for e := range electrodes {
		w.Names = append(w.Names, fmt.Sprintf("E%d", e))
	}
	for k := range rows {
		for e, name := range w.Names {
			w.Volts = append(w.Volts, spec.Channels[name].ToElectrode(0.5390625*math.Sin(float64(k*(e+1)))/math.Sin(1)))
		}
	}
	w, err := spec.Round(w)
	require.NoError(t, err)
	return w
}

// requirePlayed checks that the emulator has played the given number of times,
// and w last, code for code.
func requirePlayed(t testing.TB, e *Emulator, plays int, w *dac.Waveform) {
	t.Helper()
	require.Equal(t, plays, e.Plays())
	played, _, err := e.Played(w.Names)
	require.NoError(t, err)
	played, err = e.spec.Round(played)
	require.NoError(t, err)
	require.Equal(t, w.Volts, played.Volts)
	require.InEpsilon(t, w.Period, played.Period, 1e-12)
}

// wire is a connection to a handler, for tests under synctest's clock. It is
// cut after limit bytes, unless that is negative.
type wire struct {
	handler  func([]byte) []byte
	limit    int
	cut      bool
	sent     bytes.Buffer
	replies  bytes.Buffer
	deadline time.Time
}

func whole(handler func([]byte) []byte) *wire { return &wire{handler: handler, limit: -1} }

func (w *wire) SetDeadline(t time.Time) error {
	w.deadline = t
	return nil
}

func (w *wire) Write(p []byte) (int, error) {
	if w.limit >= 0 && w.sent.Len()+len(p) > w.limit {
		p, w.cut = p[:w.limit-w.sent.Len()], true
	}
	w.sent.Write(p)
	if w.replies.Write(w.handler(p)); w.cut {
		return len(p), syscall.EIO
	}
	return len(p), nil
}

func (w *wire) Read(p []byte) (int, error) {
	if w.cut {
		return 0, syscall.EIO
	}
	if w.replies.Len() > 0 {
		return w.replies.Read(p)
	}
	time.Sleep(time.Until(w.deadline))
	return 0, os.ErrDeadlineExceeded
}

// rewriting returns a handler that passes each of the emulator's replies, with its query, through edit.
func rewriting(e *Emulator, edit func(query, reply string) string) func([]byte) []byte {
	return func(p []byte) []byte {
		reply := e.Receive(p)
		if len(reply) == 0 {
			return nil
		}
		lines := strings.Fields(string(p))
		return []byte(edit(lines[len(lines)-1], strings.TrimSpace(string(reply))))
	}
}
