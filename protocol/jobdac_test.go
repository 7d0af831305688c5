package protocol

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/internal/input"
)

func readDACTable(t *testing.T, text string) (dac.Spec, error) {
	path := filepath.Join(t.TempDir(), "job.toml")
	require.NoError(t, os.WriteFile(path, []byte("[dac]\n"+text), 0o666))
	require.NoError(t, os.WriteFile(filepath.Join(filepath.Dir(path), "map.txt"), []byte("right\t0\t8\nspare\t1\t7\nleft\t2\t6\n"), 0o666))
	var file struct {
		DAC dacTable `toml:"dac"`
	}
	require.NoError(t, input.DecodeTOML(path, &file))
	return file.DAC.spec(path, []string{"left", "right"})
}

func TestDACTable(t *testing.T) {
	for text, want := range map[string]dac.Spec{
		`model = "PDQ"`:                                             {Model: dac.PDQ, Period: 20e-9, Bits: 16, Low: -10, High: 10},
		"model = 'pdq'\nclock = '100 MHz'":                          {Model: dac.PDQ, Period: 10e-9, Bits: 16, Low: -10, High: 10, Clock: 100e6},
		"model = 'qdac2'\ntrigger = 'EXT2'":                         {Model: dac.QDAC2, Period: 2e-6, Bits: 20, Low: -10, High: 10, Memory: 65536, Trigger: "ext2"},
		"model = 'shuttler'\nclock = '100 MHz'":                     {Model: dac.Shuttler, Period: 10e-9, Bits: 14, Low: -10, High: 10, Clock: 100e6},
		"model = 'fastino'\nlog2_width = 5\nevent_period = '65 ns'": {Model: dac.Fastino, Period: 784e-9, Bits: 16, Low: -10, High: 10, Log2Width: 5, EventPeriod: 65e-9},
		"model = 'pdq'\nchannel_map = 'map.txt'\nchannels.left.gain = 4": {
			Model: dac.PDQ, Period: 20e-9, Bits: 16, Low: -10, High: 10, Channels: map[string]dac.Channel{"left": {Number: 2, Gain: 4}, "right": {}},
		},
		`sample_period = "1 us"
		range = ["0 V", "5 V"]
		slew = "2 V/us"
		gain_error = 0.01
		[dac.channels]
		left = { channel = 7, gain = -2, offset = "250 mV" }
		right = { channel = 0, offset_error = "1 mV" }`: {
			Model: dac.Sim, Period: 1e-6, Bits: 16, High: 5, Slew: 2e6, GainError: 0.01,
			Channels: map[string]dac.Channel{"left": {Number: 7, Gain: -2, Offset: 0.25}, "right": {OffsetError: 1e-3}},
		},
	} {
		got, err := readDACTable(t, text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestDACTableRefuses(t *testing.T) {
	const pdq, qdac = "model = 'pdq'\n", "model = 'qdac2'\n"
	const left = "[dac.channels]\nleft = { channel = 1 }\n"
	for text, want := range map[string]string{
		"model = 'qdac'":                                          `job.toml:2: dac.model: unknown model "qdac"`,
		"range = ['-1 V', '1 V']":                                 "dac.sample_period: is missing",
		"sample_period = '1 us'":                                  "dac.range: is missing",
		"model = 'fastino'\nsample_period = '400 ns'":             "such as 784 ns",
		"model = 'shuttler'\nsample_period = '20 ns'":             "steps at every clock",
		"model = 'shuttler'\nlog2_width = 1":                      `is for model "fastino"`,
		pdq + "channel_map = 'none.txt'":                          "dac.channel_map",
		pdq + "range = ['1 V']":                                   "has 1 values",
		pdq + "range = ['-20 V', '20 V']":                         "a PDQ spans -10 V to 10 V",
		pdq + "bits = 14":                                         "job.toml:3: dac.bits: a PDQ has 16 bits",
		pdq + "memory = 0":                                        "dac.memory: must be positive",
		pdq + "sample_period = '60 ns'":                           "times a power of two",
		pdq + "sample_period = '10 ns'\nclock = '50 MHz'":         "times a power of two",
		pdq + "boards = [15]":                                     "not between 0 and 14",
		pdq + "boards = [3, 3]":                                   "there twice",
		pdq + "boards = [3]\nchannels_per_board = 1":              "2 dc electrodes and this pdq has 1 channels",
		pdq + "trigger = 'ext1'":                                  `is for model "qdac2"`,
		pdq + left:                                                `electrode "right" has no channel`,
		pdq + left + "right = { channel = 1 }":                    `channel 1 already drives electrode "left"`,
		pdq + left + "rigth = { channel = 2 }":                    `did you mean "right"?`,
		pdq + left + "right = { gain = 2 }":                       "has no channel number",
		pdq + left + "right = { channel = 2, gain = 0 }":          "is zero",
		pdq + left + "right = { channel = 2, gain = -1 }":         "negative gain",
		pdq + left + "right = { channel = 45 }":                   "not between 0 and 44",
		pdq + "boards = [0]\n" + left + "right = { channel = 3 }": "on none of the boards",
		qdac + left + "right = { channel = 0 }":                   "not between 1 and 24",
		qdac + "sample_period = '1 us'":                           "whole number of microseconds",
		qdac + "sample_period = '2.5 us'":                         "whole number of microseconds",
		qdac + `trigger = "int1\n*rst"`:                           "is not int1 to int14",
	} {
		_, err := readDACTable(t, text)
		require.ErrorContains(t, err, want, text)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
}
