package qdac2

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/dac/internal/ptytest"
)

// Each fault gives its own error, and moves and arms nothing; a second try succeeds.
func TestFaultsOnAPseudoTerminal(t *testing.T) {
	spec := dac.QDAC2.Defaults()
	w := testWaveform(t, spec, 2, 1500)
	answer := func(reply string) func(*Emulator, *ptytest.Cable) ptytest.Handler {
		return func(*Emulator, *ptytest.Cable) ptytest.Handler { return func([]byte) []byte { return []byte(reply) } }
	}
	// Only silence is found by waiting. The other faults get time enough for a loaded machine.
	const brief, long = 100 * time.Millisecond, 3 * time.Minute
	for name, test := range map[string]struct {
		handler func(*Emulator, *ptytest.Cable) ptytest.Handler
		timeout time.Duration
		want    string
	}{
		"silence":          {answer(""), brief, "no reply to *idn? within 100ms"},
		"wrong instrument": {answer("Keysight,34465A,MY123,A.02\n"), long, `"Keysight,34465A,MY123,A.02", not a QDAC-II`},
		"garbage":          {answer("\xff\x1b[2J\n\x00\n\xa5\n"), long, `garbled reply "\xff\x1b[2J" to *idn?`},
		"garbage later": {func(e *Emulator, _ *ptytest.Cable) ptytest.Handler {
			return func(p []byte) []byte { return []byte(strings.Replace(string(e.Receive(p)), "1500\n", "15#0\n", 1)) }
		}, long, `garbled reply "15#0" to sour1:list:poin?`},
		"unplugged": {func(e *Emulator, c *ptytest.Cable) ptytest.Handler {
			return func(p []byte) []byte {
				if len(e.channels[0].list) > 0 && len(e.scanner.text) == 0 {
					c.Close()
					return nil
				}
				return e.Receive(p)
			}
		}, long, "is the cable plugged in?"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e, cable := newTestEmulator(t, spec), ptytest.New(t, nil)
			cable.Set(test.handler(e, cable))
			port := cable.Open(t)
			require.ErrorContains(t, newTestDev(t, port, spec, w.Names, Opts{Timeout: test.timeout}).Upload(t.Context(), w), test.want)
			port.Close()
			cable.Set(nil)
			if e.scanner = (scanner{}); name == "unplugged" { // recovery from a cut command has its own test
				cable = ptytest.New(t, nil)
			}
			say(e, "tint 1")

			cable.Set(e.Receive)
			d := newTestDev(t, ptytest.Trickle{Port: cable.Open(t)}, spec, w.Names, Opts{Timeout: long})
			require.NoError(t, d.Upload(t.Context(), w))
			require.NoError(t, d.Trigger(t.Context()))
			cable.Set(nil)
			requirePlayed(t, e, 1, w)
		})
	}
}
