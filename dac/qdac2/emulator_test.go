package qdac2

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

const noError = `0, "No error"`

func playedVolts(t *testing.T, e *Emulator) (period float64, volts []float64) {
	t.Helper()
	require.Equal(t, noError, say(e, "syst:err:all?"))
	w, _, err := e.Played(nil)
	require.NoError(t, err)
	return w.Period, w.Volts
}

func TestReplies(t *testing.T) {
	for script, want := range map[string]string{
		"SOURce5:VOLTage 1.5|sour5:volt?|Sour5:Voltage:Last?\r":                          "1.5\n1.5",
		"sour:volt -2e-1,(@1:3,7)|sour:volt? (@3:4,7)":                                   "-0.2,0,-0.2",
		"sour2:rang low|sour:rang? (@1:2)|sour2:rang:low:min?":                           "HIGH,LOW\n-2",
		"sour1:filter MEDium|sour1:filt?|sour1:volt:slew?|sens1:rang?":                   "MED\nINF\nHIGH",
		"sour1:list:volt 1,2|sour1:list:volt:append 3|sour1:list:volt?|sour1:list:poin?": "1,2,3\n3",
		`trac:cat?|trac:def "a#1",4|trac:def "b",4|trac:rem "b"|trac:cat?`:               "\n" + `"a#1"`,
		"sour3:volt 4|*rst|sour3:volt?||outp:trig5:pol inv|outp:trig5:pol?":              "0\nINV",
		"what?|sour1:volt|syst:err:coun?|syst:err?|syst:err:all?|syst:err?":              "2\n" + `-113, "Undefined header"` + "\n" + `-109, "Missing parameter"` + "\n" + noError,
	} {
		require.Equal(t, want, say(newTestEmulator(t, dac.QDAC2.Defaults()), strings.Split(script, "|")...), script)
	}
}

func TestErrors(t *testing.T) {
	for script, want := range map[string]scpiError{
		"sour25:volt 0":                                 errUndefinedHeader,
		"sour:volt 0":                                   errUndefinedHeader,
		"sour1:volt2 0":                                 errUndefinedHeader,
		"*rst?":                                         errUndefinedHeader,
		"sour1:volt 10.5":                               errOutOfRange,
		"sour1:volt nan":                                errIllegalValue,
		"sour1:volt 1*idn?":                             errIllegalValue,
		"sour1:volt:mode list|sour1:volt 1":             errConflict,
		"sour1:list:dwel 1e-6":                          errOutOfRange,
		"sour1:list:volt #13abc":                        errBadBlock,
		"sour1:list:volt #14\x00\x00\x00\x00more":       errBadBlock,
		"sour1:list:volt #14\xff\xff\xff\xff":           errOutOfRange,
		"sour1:list:volt #x":                            errBadBlock,
		"sour1:dc:trig:sour int15":                      errIllegalValue,
		"sour:dc:mark:star 1,(@1)":                      errIllegalValue,
		"tint 0":                                        errIllegalValue,
		`trac:def "odd",5`:                              errIllegalValue,
		`trac:def "a",4|trac:def "a",4`:                 errIllegalValue,
		`trac:def "a",4|trac:data "a",0,0,0`:            errIllegalValue,
		`trac:def "a",4|trac:data "a",0,0,0,2`:          errOutOfRange,
		`trac:def "a",4|sour1:awg:def "a"|trac:rem:all`: errConflict,
		"sour1:list:volt 0" + strings.Repeat(",0", maxListPoints): errOutOfMemory,
	} {
		lines := append(strings.Split(script, "|"), "syst:err:all?")
		require.Equal(t, want.Error(), say(newTestEmulator(t, dac.QDAC2.Defaults()), lines...), script[:min(50, len(script))])
	}
}

func TestBlocksAreCountedHoweverTheyArrive(t *testing.T) {
	e := newTestEmulator(t, dac.QDAC2.Defaults())
	for _, b := range []byte("sour12:list:volt #212\x00\x00\x20\xC0\x00\x00\x00\x00\x00\x00\x0A\x41\n") {
		require.Empty(t, e.Receive([]byte{b}))
	}
	require.Equal(t, "-2.5,0,8.625", say(e, "sour12:list:volt?"))
}

func TestTraceAddsToTheLevelAndVanishes(t *testing.T) {
	e := newTestEmulator(t, dac.QDAC2.Defaults())
	say(e, "sour2:volt 1", `trac:def "e05",4`, "trac:data \"e05\",#216\x00\x00\x00\x00\x00\x00\x00\x3F\x00\x00\x80\xBF\x00\x00\x0A\x3F",
		"sour2:awg:trig:sour bus", `sour2:awg:def "e05"`, "sour2:awg:scal 10", "sour2:awg:offs 4", "sour2:awg:init", "*trg")
	period, volts := playedVolts(t, e)
	require.Equal(t, 1e-6, period)
	require.Equal(t, []float64{5, 10, -5, 10 /* clipped */, 1}, volts)
}

func TestLists(t *testing.T) {
	for name, test := range map[string]struct {
		script string
		plays  int
		period float64
		volts  []float64
	}{
		"once":       {"sour1:dc:init|tint 2|tint 3|tint 3", 1, 4e-6, []float64{1, 2, 3}},
		"continuous": {"sour1:dc:init:cont on|tint 3|tint 3", 2, 4e-6, []float64{1, 2, 3}},
		"immediate":  {"sour1:list:dir down|sour1:list:coun 2|sour1:dc:trig:sour imm|sour1:dc:init", 1, 4e-6, []float64{3, 2, 1, 3, 2, 1}},
		"stepped":    {"sour1:list:tmod step|sour1:dc:init|tint 3|tint 3|tint 3|tint 3", 3, 4e-6, []float64{3}},
		"low range":  {"sour1:rang low|sour1:dc:init|tint 3", 1, 4e-6, []float64{1, 2, 2}},
		"marker": {"sour2:volt:mode list|sour2:list:volt 7|sour2:list:dwel 4e-6|sour2:dc:del 4e-6|sour2:dc:trig:sour int9|sour2:dc:init|" +
			"sour1:dc:mark:end 9|sour1:dc:init|tint 3", 1, 4e-6, []float64{1, 0, 2, 0, 3, 0, 3, 0, 3, 7}},
		"aborted":   {"sour1:dc:init|abor|tint 3", 0, 0, nil},
		"dc filter": {"sour1:filt dc|sour1:dc:init|tint 3", 0, 0, nil},
	} {
		e := newTestEmulator(t, dac.QDAC2.Defaults())
		say(e, "sour1:volt:mode list", "sour1:list:volt 1,2,3", "sour1:list:dwel 4e-6", "sour1:dc:trig:sour int3")
		say(e, strings.Split(test.script, "|")...)
		if require.Equal(t, test.plays, e.Plays(), name); test.plays > 0 {
			period, volts := playedVolts(t, e)
			require.Equal(t, test.period, period, name)
			require.Equal(t, test.volts, volts, name)
		}
	}
}

func TestSlewLimitDistortsAList(t *testing.T) {
	e := newTestEmulator(t, dac.QDAC2.Defaults())
	say(e, "sour1:volt:mode list", "sour1:list:volt 0,2", "sour1:list:dwel 2e-6", "sour1:volt:slew 5e5", "sour1:dc:init")
	_, volts := playedVolts(t, e)
	require.InDeltaSlice(t, []float64{0, 0, 0.5, 1, 1.5, 2, 2}, volts[:7], 1e-12)
}

func FuzzEmulator(f *testing.F) {
	f.Add("sour1:volt:mode list\nsour1:list:volt #14abc?\nsour1:dc:mark:end 1\nsour1:dc:trig:sour int1\nsour:dc:init:cont on,(@1:2)\ntint 1")
	f.Add("trac:def \"a\",4\ntrac:data \"a\",0,1,0,1\nsour2:awg:def \"a\"\nsour2:awg:coun -1\nsour2:awg:init\nsour2:awg:ncl?")
	f.Fuzz(func(t *testing.T, stream string) {
		e := newTestEmulator(t, dac.QDAC2.Defaults())
		say(e, stream)
		if w, _, err := e.Played(nil); err == nil {
			require.NoError(t, w.Validate())
		}
	})
}
