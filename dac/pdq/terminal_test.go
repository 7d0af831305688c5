package pdq

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/dac/internal/ptytest"
)

func TestFaultsOnAPseudoTerminal(t *testing.T) {
	spec, names := testStack(18)
	w := randomWaveform(t, 1, spec, names, 550, 0) // far more than the kernel buffers
	patient := Opts{Timeout: time.Minute}
	listen := func(e *Emulator) ptytest.Handler {
		return func(p []byte) []byte {
			feed(e, p)
			return nil
		}
	}
	succeed := func(t *testing.T, e *Emulator, cable *ptytest.Cable, conn dac.Conn) {
		require.NoError(t, newTestDev(t, conn, spec, names, patient).Upload(t.Context(), w))
		cable.Set(nil)
		e.Settle()
		e.Pulse()
		requirePlayed(t, e, 1, w)
	}

	t.Run("short writes", func(t *testing.T) {
		e := newTestEmulator(t, spec)
		cable := ptytest.New(t, listen(e))
		succeed(t, e, cable, ptytest.Trickle{Port: cable.Open(t)})
	})
	t.Run("stalled", func(t *testing.T) {
		e, cable := newTestEmulator(t, spec), ptytest.New(t, nil)
		port := cable.Open(t)
		err := newTestDev(t, port, spec, names, Opts{Timeout: 30 * time.Millisecond}).Upload(t.Context(), w)
		require.ErrorContains(t, err, "took no data for 30ms")
		require.NoError(t, port.Close())

		cable.Set(listen(e)) // the stack wakes, and gets the start of the first try
		cable.Set(nil)
		e.Pulse()
		cable.Set(listen(e))
		succeed(t, e, cable, cable.Open(t))
	})
	t.Run("unplugged", func(t *testing.T) {
		e, cable := newTestEmulator(t, spec), ptytest.New(t, nil)
		cable.Set(func(p []byte) []byte {
			feed(e, p)
			cable.Close()
			return nil
		})
		err := newTestDev(t, cable.Open(t), spec, names, patient).Upload(t.Context(), w)
		require.ErrorContains(t, err, "is the cable plugged in?")
		cable.Set(nil)
		e.Pulse()

		again := ptytest.New(t, listen(e))
		succeed(t, e, again, again.Open(t))
	})
}
