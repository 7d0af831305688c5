package qdac2

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func TestBytesOfAnUpload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// No name reaches the instrument, however much it looks like a command.
		spec, names := dac.QDAC2.Defaults(), []string{"a\n*rst"}
		spec.Channels = map[string]dac.Channel{names[0]: {Number: 12}}
		conn := whole(newTestEmulator(t, spec).Receive)
		d := newTestDev(t, conn, spec, names, Opts{})
		require.NoError(t, d.Upload(t.Context(), &dac.Waveform{Names: names, Period: 2e-6, Volts: []float64{0, -2.5}, Notes: names}))
		require.NoError(t, d.Trigger(t.Context()))
		sources := strings.ReplaceAll("sour:dc@\nsour:awg@\nsour:sine@\nsour:squ@\nsour:tri@", "@", ":trig:sour? (@1:24)\nsyst:err:all?")
		require.Equal(t, strings.Join([]string{
			"*idn?", "syst:err:all?",
			"sour12:rang?", "sour12:rang:high:min?", "sour12:rang:high:max?", "sour12:filt?", "sour12:volt:slew?", "sens12:rang?", sources, "sour12:volt?",
			"sour12:dc:trig:sour hold", "sour12:dc:init:cont off", "sour12:dc:abor", "syst:err:all?",
			"sour12:volt:mode list", "sour12:list:volt #18\x00\x00\x00\x00\x00\x00\x20\xC0",
			"sour12:list:tmod auto", "sour12:list:dwel 2e-06", "sour12:dc:del 0", "sour12:list:dir up", "sour12:list:coun 1", "syst:err:all?",
			"sour12:list:poin?", "sour12:list:volt?", "sour12:volt?",
			"sour12:dc:trig:sour int1", "syst:err:all?", "sour12:dc:init", "syst:err:all?",
			sources, "sour12:list:poin?", "sour12:list:dwel?", "sour12:dc:init:cont?", "tint 1", "syst:err:all?", "sour12:volt?",
			"sour12:dc:trig:sour hold", "sour12:dc:init:cont off", "sour12:dc:abor", "syst:err:all?", "sour12:dc:trig:sour imm", "syst:err:all?", "",
		}, "\n"), conn.sent.String())
	})
}

func TestUploadPlaysCodeForCode(t *testing.T) {
	for _, trigger := range []string{"", "int14", "bus", "ext2"} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			spec.Trigger, spec.Period = trigger, 7e-6
			spec.Channels = map[string]dac.Channel{"E0": {Number: 24, Gain: -3, Offset: 0.25}, "E1": {Number: 2}}
			w, e := testWaveform(t, spec, 2, 2*blockPoints+1), newTestEmulator(t, spec)
			say(e, "sour3:volt 1.5")
			conn := whole(e.Receive)
			d := newTestDev(t, conn, spec, w.Names, Opts{})
			require.NoError(t, d.Upload(t.Context(), w))
			require.Zero(t, e.Plays())
			if err := d.Trigger(t.Context()); trigger == "ext2" {
				require.ErrorContains(t, err, "cannot be fired from software")
			} else {
				require.NoError(t, err)
			}
			e.Pulse(2)
			e.Pulse(2)
			requirePlayed(t, e, 1, w)
			require.Equal(t, 1.5, e.Volts(3))
			for _, m := range regexp.MustCompile(`(?m)^s(?:our|ens)(\d+):`).FindAllStringSubmatch(conn.sent.String(), -1) {
				require.Contains(t, []string{"2", "24"}, m[1])
			}
		})
	}
}

func TestEveryFormOfReply(t *testing.T) {
	numbers := func(format string) func(string, string) string {
		return func(query, reply string) string {
			cells := strings.Split(reply, ",")
			for i, cell := range cells {
				if x, err := strconv.ParseFloat(cell, 64); err == nil && !strings.Contains(query, "err") && query != "*idn?" {
					cells[i] = fmt.Sprintf(format, x)
				}
			}
			return strings.Join(cells, ",") + "\n"
		}
	}
	replace := func(pairs ...string) func(string, string) string {
		return func(_, reply string) string { return strings.NewReplacer(pairs...).Replace(reply) + "\n" }
	}
	for name, edit := range map[string]func(query, reply string) string{
		"four decimals": numbers("%.4f"),
		"exponents":     numbers(" %+.4E"),
		"six digits":    numbers("%.6g"),
		"lower case":    func(_, reply string) string { return strings.ToLower(reply) + "\n" },
		"CRLF":          func(_, reply string) string { return reply + "\r\n\r\n" },
		"no spaces":     replace(", ", ","),
		"other words":   replace("HIGH", `"High"`, "INF", "9.9E37", noError, `+0,"No error"`, emulatorIdentity, "QDevil,QDAC-II,A001234,7-0.17.5"),
		"a late reply":  replace(emulatorIdentity, "0.25,0.5,1,2\n"+emulatorIdentity),
	} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			w, e := testWaveform(t, spec, 2, 50), newTestEmulator(t, spec)
			d := newTestDev(t, whole(rewriting(e, edit)), spec, w.Names, Opts{})
			require.NoError(t, d.Upload(t.Context(), w), name)
			require.NoError(t, d.Trigger(t.Context()), name)
			requirePlayed(t, e, 1, w)
		})
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	for setup, want := range map[string]string{
		"sour2:filt dc":        "channel 2 (E1) has the dc filter",
		"sour2:filt med":       "channel 2 (E1) has the 10 kHz filter",
		"sour1:volt:slew 1000": "channel 1 (E0) has a slew limit of 1000 V/s",
		"sour2:rang low":       "channel 2 (E1) would clip at sample 9: 2.5 V",
		"sour2:volt 0.002":     "E1 would jump by 2 mV",
	} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			w, e := testWaveform(t, spec, 2, 10), newTestEmulator(t, spec)
			w.Row(9)[1] = 2.5
			say(e, setup)
			conn := whole(e.Receive)
			require.ErrorContains(t, newTestDev(t, conn, spec, w.Names, Opts{}).Upload(t.Context(), w), want)
			for line := range strings.Lines(conn.sent.String()) {
				require.Contains(t, line, "?")
			}
		})
	}
}

func TestBadWaveformSendsNothing(t *testing.T) {
	spec := dac.QDAC2.Defaults()
	high, long, fast := testWaveform(t, spec, 1, 10), testWaveform(t, spec, 1, 10), testWaveform(t, spec, 1, 10)
	high.Volts[9], long.Volts, fast.Period = 10, make([]float64, 65537), 1e-6
	for want, w := range map[string]*dac.Waveform{"E0 sample 9": high, "memory holds 65536": long, "resample": fast} {
		conn := whole(nil)
		require.ErrorContains(t, newTestDev(t, conn, spec, w.Names, Opts{}).Upload(t.Context(), w), want)
		require.Zero(t, conn.sent.Len())
	}
}

func TestWarnings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := dac.QDAC2.Defaults()
		w, e := testWaveform(t, spec, 2, 10), newTestEmulator(t, spec)
		say(e, "nonsense", "sens2:rang low", "sour1:filt med")
		var warnings string
		snapsBack := rewriting(e, func(query, reply string) string {
			if query == "sour1:volt?" {
				return "0\n"
			}
			return reply + "\n"
		})
		d := newTestDev(t, whole(snapsBack), spec, w.Names, Opts{Filter: dac.Filter{Poles: []float64{1e4}}, Warn: func(m string) { warnings += m + "\n" }})
		require.NoError(t, d.Upload(t.Context(), w))
		require.NoError(t, d.Trigger(t.Context()))
		require.Regexp(t, `^.*before this connection.*-113.*\nE1: the low current range.*\n.*does not confirm.*\nafter the waveform, E0 reads 0.0000 V.*\n$`, warnings)
	})
}

func TestRampToTheFirstRow(t *testing.T) {
	for _, trigger := range []string{"int1", "ext1"} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			spec.Trigger = trigger
			w, e := testWaveform(t, spec, 2, 10), newTestEmulator(t, spec)
			say(e, "sour1:volt 5", "sour2:volt -2.5")
			require.NoError(t, newTestDev(t, whole(e.Receive), spec, w.Names, Opts{Ramp: 0.1}).Upload(t.Context(), w))
			ramp, before, err := e.Played(w.Names)
			require.NoError(t, err)
			require.Equal(t, before, ramp.Row(0))
			require.Equal(t, w.Row(0), ramp.Row(ramp.Len()-1))
			require.InEpsilon(t, 0.1, float64(ramp.Len()-1)*ramp.Period, 0.001)
			for k := 1; k < ramp.Len(); k++ {
				require.InDelta(t, ramp.Row(k - 1)[0], ramp.Row(k)[0], 0.01) // 15/8 of 5 V over a thousand steps
			}
			e.Pulse(1)
			say(e, "tint 1")
			requirePlayed(t, e, 2, w)
		})
	}
}

func TestFailedCheckLeavesNothingArmed(t *testing.T) {
	for want, swap := range map[string][2]string{
		"channel 2 (E1): sample 0 was sent as 0.000000 V and reads back as 0.000122 V": {"2:list:volt #240\x00\x00\x00\x00", "2:list:volt #240\x00\x00\x00\x39"},
		"holds 11 of the 10 points":            {"sour2:list:tmod auto", "sour2:list:volt:app 0"},
		`reports "-222, Data out of range"`:    {"sour2:list:dwel 2e-06", "sour2:list:dwel 2e-07"},
		"Illegal parameter value":              {"sour2:dc:trig:sour int1", "sour2:dc:trig:sour inx1"},
		`Undefined header". The outputs hold,`: {"sour2:dc:init\n", "sour2:dc:inix\n"},
	} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			w, e := testWaveform(t, spec, 3, 10), newTestEmulator(t, spec)
			conn := whole(e.Receive)
			d := newTestDev(t, conn, spec, w.Names, Opts{})
			require.NoError(t, d.Upload(t.Context(), w))

			conn.handler = func(p []byte) []byte { return e.Receive([]byte(strings.Replace(string(p), swap[0], swap[1], 1))) }
			require.ErrorContains(t, d.Upload(t.Context(), w), want)
			require.ErrorContains(t, d.Trigger(t.Context()), "upload again")
			say(e, "tint 1")
			require.Zero(t, e.Plays())

			conn.handler = e.Receive
			require.NoError(t, d.Upload(t.Context(), w))
			require.NoError(t, d.Trigger(t.Context()))
			requirePlayed(t, e, 1, w)
		})
	}
}

func TestOutputThatMovesDuringAnUploadIsNotArmed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := dac.QDAC2.Defaults()
		w, e := testWaveform(t, spec, 2, 6), newTestEmulator(t, spec)
		d := newTestDev(t, whole(e.Receive), spec, w.Names, Opts{Progress: func(done, _ int) { e.channels[1].level = float64(min(done, 1)) }})
		require.ErrorContains(t, d.Upload(t.Context(), w), "the outputs moved during the upload")
		say(e, "tint 1")
		require.Zero(t, e.Plays())
	})
}

// Wherever the cable is pulled, no output moves, a pulse then plays the whole
// waveform or nothing, and a second try succeeds.
func TestUploadCutAtEveryByte(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := dac.QDAC2.Defaults()
		spec.Trigger = "ext1"
		w := testWaveform(t, spec, 2, 6)
		for cut := 0; ; cut++ {
			e := newTestEmulator(t, spec)
			if err := newTestDev(t, &wire{handler: e.Receive, limit: cut}, spec, w.Names, Opts{}).Upload(t.Context(), w); err == nil {
				require.Greater(t, cut, 500)
				return
			}
			require.Zero(t, e.Plays())
			if e.Pulse(1); e.Plays() > 0 {
				requirePlayed(t, e, 1, w)
				continue
			}
			require.NoError(t, newTestDev(t, whole(e.Receive), spec, w.Names, Opts{}).Upload(t.Context(), w), "cut at %d", cut)
			require.Zero(t, e.Plays())
			e.Pulse(1)
			requirePlayed(t, e, 1, w)
		}
	})
}

func TestInterruptAtEveryCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := dac.QDAC2.Defaults()
		old, next := testWaveform(t, spec, 2, 4), testWaveform(t, spec, 2, 6)
		for writes := 0; ; writes++ {
			e := newTestEmulator(t, spec)
			require.NoError(t, newTestDev(t, whole(e.Receive), spec, old.Names, Opts{}).Upload(t.Context(), old))
			ctx, cancel := context.WithCancel(t.Context())
			left := writes
			err := newTestDev(t, whole(func(p []byte) []byte {
				if left--; left < 0 {
					cancel()
				}
				return e.Receive(p)
			}), spec, next.Names, Opts{}).Upload(ctx, next)
			cancel()
			require.Zero(t, e.Plays())
			say(e, "tint 1")
			if err == nil {
				requirePlayed(t, e, 1, next)
				return
			}
			require.ErrorIs(t, err, context.Canceled)
			if e.Plays() > 0 {
				require.NotContains(t, err.Error(), "nothing is armed")
				requirePlayed(t, e, 1, old)
			}
		}
	})
}

func TestFirmwareThatArmsOneChannelAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := dac.QDAC2.Defaults()
		spec.Trigger = "ext4"
		w, e := testWaveform(t, spec, 2, 6), newTestEmulator(t, spec)
		conn := whole(func(p []byte) []byte { return e.Receive([]byte(strings.Replace(string(p), "(@", "(!", 1))) })
		d := newTestDev(t, conn, spec, w.Names, Opts{})
		require.NoError(t, d.Upload(t.Context(), w))
		require.NoError(t, d.Halt(t.Context()))
		e.Pulse(4)
		require.NoError(t, d.Upload(t.Context(), w))
		e.Pulse(4)
		requirePlayed(t, e, 1, w)
	})
}

// BenchmarkUpload loads and verifies 24 lists against the emulator, whose time
// is included. The link carries 92 kB/s.
func BenchmarkUpload(b *testing.B) {
	spec := dac.QDAC2.Defaults()
	w := testWaveform(b, spec, 24, 1000)
	d := newTestDev(b, whole(newTestEmulator(b, spec).Receive), spec, w.Names, Opts{})
	b.SetBytes(int64(4 * len(w.Volts)))
	for b.Loop() {
		if err := d.Upload(b.Context(), w); err != nil {
			b.Fatal(err)
		}
	}
}
