package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
)

func TestVoltsOfOddNames(t *testing.T) {
	trap, pairs, want := &electrodes.Trap{}, []string(nil), []float64(nil)
	for i, name := range []string{"b", "a,b", "a;b", "a=b", "=1+1", "a b", "1", "-S", "Ω3", "$x_1$", "a", "c,a,b"} {
		trap.Electrodes = append(trap.Electrodes, electrodes.Electrode{Name: name, Kind: electrodes.DC})
		pairs, want = append(pairs, fmt.Sprintf("%s=%d.5", name, -i)), append(want, -float64(i)-0.5)
	}
	want[0] = 0.5
	for _, list := range []string{strings.Join(pairs, ","), strings.Join(pairs, " , "), strings.ReplaceAll(strings.Join(pairs, ";"), ".", ",")} {
		volts, err := parseVolts(trap, list)
		require.NoError(t, err, list)
		require.Equal(t, want, volts)
	}
	_, err := parseVolts(trap, "a,c=1")
	require.Error(t, err)
}
