package pdq

import (
	"bytes"
	"context"
	"encoding/hex"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func TestUploadPlaysCodeForCode(t *testing.T) {
	for name, change := range map[string]func(*dac.Spec){
		"50 MHz":        func(*dac.Spec) {},
		"100 MHz":       func(s *dac.Spec) { s.Period = 10e-9 },
		"divided":       func(s *dac.Spec) { s.Period, s.Clock = 160e-9, 100e6 },
		"two a board":   func(s *dac.Spec) { s.ChannelsPerBoard, s.Boards = 2, []int{14, 4} },
		"one a board":   func(s *dac.Spec) { s.ChannelsPerBoard, s.Boards = 1, nil },
		"a channel map": func(s *dac.Spec) { s.Boards, s.Channels = nil, scatteredMap },
	} {
		t.Run(name, func(t *testing.T) {
			spec, names := testStack(4)
			change(&spec)
			w, e := randomWaveform(t, 1, spec, names, 9, 77), newTestEmulator(t, spec)
			d := newTestDev(t, whole(e), spec, names, Opts{})
			require.NoError(t, d.Upload(t.Context(), w))
			require.Zero(t, e.Plays())
			for plays := 1; plays <= 2; plays++ {
				e.Pulse()
				requirePlayed(t, e, plays, w)
			}
			require.NoError(t, d.Trigger(t.Context()))
			e.Pulse() // finds nothing armed
			requirePlayed(t, e, 3, w)
		})
	}
}

var scatteredMap = map[string]dac.Channel{
	"E0": {Number: 13, Gain: 2.5, Offset: 0.1}, "E1": {Number: 0}, "E2": {Number: 44, Gain: 0.5}, "E3": {Number: 2},
}

func TestBytesOfAnUpload(t *testing.T) {
	spec, names := testStack(2)
	spec.ChannelsPerBoard, spec.Boards = 1, nil
	l, err := NewLine(20, [4]float64{-3276.8, 163.84, 6.5536, -0.32768})
	require.NoError(t, err)
	w, err := NewWaveform(spec, names, [][]Line{{l}, {l}}, []int{873, 873})
	require.NoError(t, err)
	var sent bytes.Buffer
	require.NoError(t, newTestDev(t, whole(&sent), spec, names, Opts{}).Upload(t.Context(), w))
	memory := "0000" + "2000" + hex.EncodeToString(make([]byte, 62)) +
		"4a00" + "1400" + "33f3" + "eb0fa700" + "a4e4d5390600" + "dc291dacffff" + "0220" + "0e00" + "6903" + "a503"
	require.Equal(t, "00a503"+"a502f8e0a503"+"a50284"+memory+"a5028c"+memory+
		"a502fa1fa503"+"a5028200a503"+"a5028a00a503"+"a502f8e4a503", hex.EncodeToString(sent.Bytes()))
}

func TestSoftTriggerStartsAllChannelsTogetherAtAnyByteRate(t *testing.T) {
	spec, names := testStack(4) // their first lines are of four lengths
	w, e := randomWaveform(t, 2, spec, names, 3, 5), newTestEmulator(t, spec)
	var sent bytes.Buffer
	d := newTestDev(t, whole(&sent), spec, names, Opts{})
	require.NoError(t, d.Upload(t.Context(), w))
	require.NoError(t, d.Trigger(t.Context()))
	feed(e, sent.Bytes())
	e.Settle()
	requirePlayed(t, e, 1, w)
}

func TestFrames(t *testing.T) {
	spec, names := testStack(4)
	there, back := randomWaveform(t, 1, spec, names, 3, 100), randomWaveform(t, 2, spec, names, 6, -0x5A5B)
	e := newTestEmulator(t, spec)
	d := newTestDev(t, whole(e), spec, names, Opts{Once: true})
	require.NoError(t, d.UploadFrames(t.Context(), there, back))
	e.Pulse()
	e.Pulse()
	requirePlayed(t, e, 1, there)
	require.ErrorContains(t, d.Select(t.Context(), 2), "not between 0 and 1")

	later := newTestDev(t, whole(e), spec, names, Opts{})
	require.NoError(t, later.TriggerFrame(t.Context(), 1))
	requirePlayed(t, e, 2, back)
	require.NoError(t, later.Select(t.Context(), 0))
	e.Pulse()
	requirePlayed(t, e, 3, there)
	require.NoError(t, later.Halt(t.Context()))
	e.Pulse()
	require.Equal(t, 3, e.Plays())
}

func TestNothingIsSentUnlessAllIsWell(t *testing.T) {
	spec, names := testStack(2)
	good, full := randomWaveform(t, 1, spec, names, 3, 0), randomWaveform(t, 1, spec, names, 555, 0)
	outOfRange, slow := good.Clone(), spec
	outOfRange.Volts[9], slow.Slew = 10, 1e6
	for want, test := range map[string]struct {
		spec   dac.Spec
		opts   Opts
		frames []*dac.Waveform
	}{
		"E1 sample 4: 10 V is above":     {spec, Opts{MaxJump: 20}, []*dac.Waveform{good, outOfRange}},
		"above the 1 V/us limit":         {slow, Opts{}, []*dac.Waveform{good}},
		"between frames 0 and 1":         {spec, Opts{}, []*dac.Waveform{good, good}},
		"E1 would jump by 2 mV":          {spec, Opts{From: []float64{0, 0.002}}, []*dac.Waveform{good}},
		"words of memory":                {spec, Opts{MaxJump: 20}, []*dac.Waveform{full, full}},
		"1 to 31 frames":                 {spec, Opts{MaxJump: 20}, slices.Repeat([]*dac.Waveform{good}, 32)},
		"a ramp lasts at most":           {spec, Opts{From: []float64{1, 1}, Ramp: 1000}, []*dac.Waveform{good}},
		"the ramp to the first row: dac": {spec, Opts{From: []float64{1, 11}, Ramp: 1e-6}, []*dac.Waveform{good}},
	} {
		var sent bytes.Buffer
		require.ErrorContains(t, newTestDev(t, whole(&sent), test.spec, names, test.opts).UploadFrames(t.Context(), test.frames...), want)
		require.Zero(t, sent.Len(), want)
	}
}

func TestRampAndPreset(t *testing.T) {
	spec, names := testStack(2)
	rise := Line{Steps: 20, A0: -32768, A1: 1 << 16} // from the rail, where a ramp's overshoot would wrap
	w, err := NewWaveform(spec, names, [][]Line{{rise}, {rise}}, []int{0, 0})
	require.NoError(t, err)
	for _, opts := range []Opts{{From: []float64{0, 0}, Ramp: 2e-3}, {Preset: true}} {
		e := newTestEmulator(t, spec)
		require.NoError(t, newTestDev(t, whole(e), spec, names, opts).Upload(t.Context(), w))
		require.Equal(t, 1, e.Plays())
		ramp, before, err := e.Played(names)
		require.NoError(t, err)
		require.Equal(t, w.Row(0), ramp.Row(ramp.Len()-1))
		if opts.Ramp > 0 {
			require.Equal(t, before, ramp.Row(0))
			steepest := 15.0 / 8 * 10 / opts.Ramp * ramp.Period
			for k := 1; k < ramp.Len(); k++ {
				require.LessOrEqual(t, math.Abs(ramp.Row(k)[0]-ramp.Row(k - 1)[0]), steepest+3*codeVolts)
			}
		}
		e.Pulse()
		requirePlayed(t, e, 2, w)
	}
}

func TestChannelsOutsideTheMapHold(t *testing.T) {
	spec, all := testStack(9)
	for name, numbers := range map[string][2]int{"one board": {0, 1}, "two boards": {0, 4}} {
		e := newTestEmulator(t, spec)
		require.NoError(t, newTestDev(t, whole(e), spec, all, Opts{}).Upload(t.Context(), randomWaveform(t, 1, spec, all, 3, 9)))
		e.Pulse()
		memory := e.Memory(8)

		ours := spec
		ours.Channels = map[string]dac.Channel{"E0": {Number: numbers[0]}, "E1": {Number: numbers[1]}}
		d := newTestDev(t, whole(e), ours, all[:2], Opts{})
		require.NoError(t, d.Upload(t.Context(), randomWaveform(t, 2, ours, all[:2], 3, 0)))
		require.NoError(t, d.Trigger(t.Context()))
		require.Equal(t, 2, e.Plays())
		played, before, err := e.Played(all)
		require.NoError(t, err)
		for i, v := range played.Volts {
			if !slices.Contains(numbers[:], i%9) {
				require.Equal(t, before[i%9], v, name)
			}
		}
		require.Equal(t, memory, e.Memory(8))
	}
}

// Wherever the cable is pulled, no output moves, a trigger then plays either
// nothing or a whole waveform on every channel, and a second try succeeds.
func TestUploadCutAtEveryByte(t *testing.T) {
	spec, names := testStack(4)
	old, next := randomWaveform(t, 1, spec, names, 2, 100), randomWaveform(t, 2, spec, names, 3, 200)
	var first, second bytes.Buffer
	require.NoError(t, newTestDev(t, whole(&first), spec, names, Opts{}).Upload(t.Context(), old))
	require.NoError(t, newTestDev(t, whole(&second), spec, names, Opts{}).Upload(t.Context(), next))

	for cut := range second.Len() {
		e := newTestEmulator(t, spec)
		feed(e, first.Bytes())
		e.Settle()
		e.Pulse()
		conn := &wire{to: e, limit: cut}
		d := newTestDev(t, conn, spec, names, Opts{})
		require.ErrorContains(t, d.Upload(t.Context(), next), "is the cable plugged in?")
		requirePlayed(t, e, 1, old)
		for channel := range names {
			require.Equal(t, -0x5A5B, e.Code(channel))
		}

		switch e.Pulse(); {
		case cut < len(resync)+4: // the stack was not yet disarmed
			requirePlayed(t, e, 2, old)
		case cut >= second.Len()-2: // only the end of the last message is missing
			requirePlayed(t, e, 2, next)
		default:
			require.Equal(t, 1, e.Plays(), "cut at %d", cut)
		}

		plays := e.Plays()
		conn.limit = -1
		require.NoError(t, d.Upload(t.Context(), next))
		require.Equal(t, plays, e.Plays())
		e.Pulse()
		requirePlayed(t, e, plays+1, next)
	}
}

func TestTriggerCutAtEveryBytePlaysAtMostOnce(t *testing.T) {
	spec, names := testStack(4)
	w := randomWaveform(t, 1, spec, names, 2, 100)
	for cut := 0; ; cut++ {
		e := newTestEmulator(t, spec)
		d := newTestDev(t, whole(e), spec, names, Opts{})
		require.NoError(t, d.Upload(t.Context(), w))
		err := newTestDev(t, &wire{to: e, limit: cut}, spec, names, Opts{}).Trigger(t.Context())
		e.Settle()
		require.NoError(t, d.Upload(t.Context(), w))
		if err == nil || e.Plays() > 0 {
			requirePlayed(t, e, 1, w)
		}
		if err == nil {
			return
		}
	}
}

func TestInterruptedUploadArmsNothing(t *testing.T) {
	spec, names := testStack(4)
	w := randomWaveform(t, 1, spec, names, 500, 0)
	for _, fraction := range []float64{0, 1} {
		e := newTestEmulator(t, spec)
		ctx, cancel := context.WithCancel(t.Context())
		d := newTestDev(t, whole(e), spec, names, Opts{Progress: func(done, total int) {
			if float64(done) >= fraction*float64(total) {
				cancel()
			}
		}})
		require.ErrorIs(t, d.Upload(ctx, w), context.Canceled)
		e.Pulse()
		require.Zero(t, e.Plays())
		if fraction == 0 {
			require.ErrorContains(t, d.Trigger(t.Context()), "upload again")
		}
		cancel()
	}
}

// BenchmarkUpload checks and encodes 24 nearly full memories. The link carries 1 MB/s.
func BenchmarkUpload(b *testing.B) {
	spec, names := testStack(24)
	w := randomWaveform(b, 1, spec, names, 555, 0)
	d := newTestDev(b, whole(io.Discard), spec, names, Opts{Progress: func(_, total int) { b.SetBytes(int64(total)) }})
	for b.Loop() {
		if err := d.Upload(b.Context(), w); err != nil {
			b.Fatal(err)
		}
	}
}
