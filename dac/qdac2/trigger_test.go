package qdac2

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func TestEveryTriggerPlaysOrSaysWhyNot(t *testing.T) {
	for _, repeat := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			w, e := testWaveform(t, spec, 2, 10), newTestEmulator(t, spec)
			dev := func() *Dev { return newTestDev(t, whole(e.Receive), spec, w.Names, Opts{Repeat: repeat}) }
			require.ErrorIs(t, dev().Trigger(t.Context()), ErrNotArmed)
			require.NoError(t, dev().Upload(t.Context(), w))
			require.NoError(t, dev().Trigger(t.Context()))
			if err := dev().Trigger(t.Context()); repeat {
				require.NoError(t, err)
				requirePlayed(t, e, 2, w)
			} else {
				require.ErrorIs(t, err, ErrNotArmed)
				requirePlayed(t, e, 1, w)
			}
			plays := e.Plays()
			require.NoError(t, dev().Halt(t.Context()))
			require.Equal(t, "IMM,IMM", say(e, "sour:dc:trig:sour? (@1,2)"))
			require.ErrorIs(t, dev().Trigger(t.Context()), ErrNotArmed)
			say(e, "tint 1")
			require.Equal(t, plays, e.Plays())
		})
	}
}

func TestEveryPulsePlaysARepeatingList(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spec := dac.QDAC2.Defaults()
		spec.Trigger = "ext3"
		w, e := testWaveform(t, spec, 2, 10), newTestEmulator(t, spec)
		require.NoError(t, newTestDev(t, whole(e.Receive), spec, w.Names, Opts{Repeat: true}).Upload(t.Context(), w))
		for range 3 {
			e.Pulse(3)
		}
		requirePlayed(t, e, 3, w)
	})
}

func TestOldFirmwareIsRefused(t *testing.T) {
	for version, refused := range map[string]bool{"3-0.9.6": true, "5-0.9.26": true, "7-0.17.4": true, "7-0.17.5": false, "10-1.4": false} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			w, e := testWaveform(t, spec, 1, 10), newTestEmulator(t, spec)
			d := newTestDev(t, whole(rewriting(e, func(_, reply string) string { return strings.Replace(reply, "14-1.70", version, 1) + "\n" })), spec, w.Names, Opts{})
			if err := d.Upload(t.Context(), w); refused {
				require.ErrorContains(t, err, "before 0.17.5")
			} else {
				require.NoError(t, err)
			}
			require.NoError(t, d.Halt(t.Context()))
		})
	}
}

// Another user's channel is armed to go from 3.3 V to -5 V.
func TestNoUnmappedOutputMoves(t *testing.T) {
	for name, test := range map[string]struct {
		own, other, setup string
		noLists           bool // the firmware takes no list of channels in a query
		upload, trigger   string
	}{
		"a shared trigger":     {own: "int1", other: "int1", trigger: "channel 20 is not in the map"},
		"the same, old syntax": {own: "int1", other: "int1", noLists: true, trigger: "channel 20 is not in the map"},
		"the bus":              {own: "ext1", other: "bus", trigger: "cannot be fired from software"},
		"a sine generator":     {own: "int1", other: "int2", setup: "sour9:sine:trig:sour int1", trigger: "channel 9 is not in the map"},
		"a marker":             {own: "int1", other: "int5", setup: "sour2:dc:mark:end 5", upload: "a marker of channel 2 fires int5", trigger: "nothing is armed"},
	} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			spec.Trigger = test.own
			w, e := testWaveform(t, spec, 2, 10), newTestEmulator(t, spec)
			say(e, test.setup, "sour1:volt 1", "sour20:volt 3.3", "sour20:volt:mode list", "sour20:list:volt -5", "sour20:dc:trig:sour "+test.other, "sour20:dc:init")
			d := newTestDev(t, whole(func(p []byte) []byte {
				if test.noLists {
					p = []byte(strings.Replace(string(p), "(@", "(!", 1))
				}
				return e.Receive(p)
			}), spec, w.Names, Opts{Ramp: 1e-3})
			if err := d.Upload(t.Context(), w); test.upload == "" {
				require.NoError(t, err, name)
				require.Zero(t, e.Volts(1), name)
			} else {
				require.ErrorContains(t, err, test.upload, name)
			}
			require.ErrorContains(t, d.Trigger(t.Context()), test.trigger, name)
			require.Equal(t, 3.3, e.Volts(20), name)
		})
	}
}

func TestNetworkAddress(t *testing.T) {
	for name, want := range map[string]string{
		"tcp://localhost": "localhost:5025", "tcp://127.0.0.1:99": "127.0.0.1:99", "localhost:5025": "localhost:5025", "tcp://[::1]": "[::1]:5025",
		"TCPIP0::127.0.0.1::5025::SOCKET": "127.0.0.1:5025",
		"COM3":                            "", "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1": "", "tcp://": "",
	} {
		got, ok := NetworkAddress(name)
		require.Equal(t, want, got, name)
		require.Equal(t, want != "", ok, name)
	}
}
