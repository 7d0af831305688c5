package qdac2

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func TestRecoveryFromWhatAnotherProgramLeft(t *testing.T) {
	for name, left := range map[string]string{
		"the start of a whole block": "sour1:list:volt #44096",
		"a cut number":               "sour1:volt 1.5e-0", // of 1.5e-05, and must not be run
		"an open quote":              `trac:def "a`,
	} {
		synctest.Test(t, func(t *testing.T) {
			spec := dac.QDAC2.Defaults()
			e := newTestEmulator(t, spec)
			conn := whole(e.Receive)
			conn.replies.WriteString("0.25,0.5,0.7")
			e.Receive([]byte(left))
			volts, err := newTestDev(t, conn, spec, []string{"a"}, Opts{}).Outputs(t.Context())
			require.NoError(t, err, name)
			require.Equal(t, []float64{0}, volts, name)
		})
	}
}

func TestRepliesThatNeverEnd(t *testing.T) {
	for want, reply := range map[string]string{
		`garbled reply "\xfe\xfe", which does not end`: "\xfe\xfe",
		"..., which does not end":                      strings.Repeat("x", 1<<17),
		`garbled reply "OK" to *idn?`:                  "OK\n",
	} {
		synctest.Test(t, func(t *testing.T) {
			conn := whole(func([]byte) []byte { return []byte(reply) })
			_, err := newTestDev(t, conn, dac.QDAC2.Defaults(), []string{"a"}, Opts{}).Outputs(t.Context())
			require.ErrorContains(t, err, want)
			require.Equal(t, "*idn?\n", conn.sent.String())
		})
	}
}
