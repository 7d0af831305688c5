package dac

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/labdata"
)

func TestChannelMap(t *testing.T) {
	const text = "#TrapElectrode\tAO_Number\tdsub\n#a remark, too\t\t\nQ2\t0\t8\nspare\t1\t7\n\nQ1\t2.0\t6\t\n"
	names := []string{"Q1", "Q2"}
	for _, separator := range []string{"\t", "  ", ";", ","} {
		for _, text := range []string{text, text[1:], "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")} {
			got, err := ReadChannelMap(saveText(t, strings.ReplaceAll(text, "\t", separator)), PDQ, names)
			require.NoError(t, err)
			require.Equal(t, map[string]Channel{"Q1": {Number: 2}, "Q2": {Number: 0}}, got)
		}
	}
	got, err := ReadChannelMap(saveText(t, text), QDAC2, names)
	require.NoError(t, err)
	require.Equal(t, 1, got["Q2"].Number)

	for text, want := range map[string]string{
		"Q1\t0\nq2\t1\n":      `no output for electrode "Q2"; did you mean "q2"?`,
		"Q1\t0\nQ2\t0\n":      `:2: output 0 already drives "Q1"`,
		"Q1\t0\nQ1\t1\n":      `:2: electrode "Q1" is there twice`,
		"Q1\t0\nQ2\t1.5\n":    `:2: "Q2" is not followed by an output's number`,
		"Q1\t\t8\nQ2\t1\t7\n": `:1: "Q1" is not followed`,
		"Q1\n":                `:1: "Q1" is not followed`,
		"":                    `no output for electrode "Q1"`,
	} {
		_, err := ReadChannelMap(saveText(t, text), Sim, names)
		require.ErrorContains(t, err, want)
	}
}

func TestChannelMapsOfAnotherLab(t *testing.T) {
	for file, want := range map[string]map[string]Channel{
		"hoa_map.txt":          {"Q32": {Number: 0}, "Q38": {Number: 2}},
		"HOA-Sandia96-Map.txt": {"Q32": {Number: 0}, "Y10": {Number: 2}},
	} {
		var names []string
		for name := range want {
			names = append(names, name)
		}
		got, err := ReadChannelMap(labdata.Path(t, "data/sandia/"+file), Sim, names)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestSandiaNamesThatLookLikeNumbers(t *testing.T) {
	for _, header := range []string{"E1\tE2\tE3", "e01\te02\te03", "1\t2\t3", "12\tE4\t7"} {
		for _, preamble := range []string{"", "dt=2\n", "# ionglide waveform format 1\n# sample period 40 ns\n"} {
			names := strings.Fields(header)
			w, err := ReadSandia(saveText(t, preamble+header+"\n0.2\t-3e-1\t2\n1\t2\t3.E0\n"), names, 40e-9)
			require.NoError(t, err, header)
			require.Equal(t, []float64{0.2, -0.3, 2, 1, 2, 3}, w.Volts)
		}
	}
	w, err := ReadSandia(saveText(t, "dt=2\nE1\tE2\n1\t2\n"), nil, 1)
	require.NoError(t, err)
	require.Equal(t, []string{"E1", "E2"}, w.Names)
}
