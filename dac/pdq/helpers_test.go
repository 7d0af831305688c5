package pdq

import (
	"fmt"
	"io"
	"math/rand/v2"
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

// testStack returns a stack of just enough boards for n electrodes, and their names.
func testStack(n int) (dac.Spec, []string) {
	spec := dac.PDQ.Defaults()
	var names []string
	for e := range n {
		if names = append(names, fmt.Sprintf("E%d", e)); e%3 == 0 {
			spec.Boards = append(spec.Boards, e/3)
		}
	}
	return spec, names
}

// randomWaveform has count lines on each channel, of every degree and of
// unequal lengths, and starts on the signed code first.
func randomWaveform(t testing.TB, seed uint64, spec dac.Spec, names []string, count, first int) *dac.Waveform {
	rng := rand.New(rand.NewPCG(seed, 0))
	lines, last := make([][]Line, len(names)), make([]int, len(names))
	for e := range names {
		for i := range count {
			c := [4]float64{20000 * (rng.Float64() - 0.5)}
			for j := range (e + i) % 4 {
				c[j+1] = 8 * (rng.Float64() - 0.5)
			}
			if i == 0 {
				c[0] = float64(first)
			}
			l, err := NewLine(MinSteps+(i+e)%count%3, c)
			require.NoError(t, err)
			lines[e] = append(lines[e], l)
		}
		last[e] = -0x5A5B // A5 A5 on the wire, which needs escaping
	}
	w, err := NewWaveform(spec, names, lines, last)
	require.NoError(t, err)
	return w
}

// wire is a connection to a writer, which is cut after limit bytes unless that is negative.
type wire struct {
	io.Reader
	to    io.Writer
	limit int
}

func (w *wire) SetDeadline(time.Time) error { return nil }

func (w *wire) Write(p []byte) (int, error) {
	if w.limit < 0 || len(p) <= w.limit {
		w.limit -= len(p)
		return w.to.Write(p)
	}
	n, _ := w.to.Write(p[:w.limit])
	w.limit = 0
	return n, syscall.EIO
}

func whole(to io.Writer) *wire { return &wire{to: to, limit: -1} }

// requirePlayed checks that the emulator has played the given number of times, and w last.
func requirePlayed(t testing.TB, e *Emulator, plays int, w *dac.Waveform) {
	t.Helper()
	require.Equal(t, plays, e.Plays())
	played, _, err := e.Played(w.Names)
	require.NoError(t, err)
	require.Equal(t, w.Volts, played.Volts)
	require.InEpsilon(t, w.Period, played.Period, 1e-12)
}
