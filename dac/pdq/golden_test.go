package pdq

import (
	"encoding/hex"
	"encoding/json"
	"math/bits"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/dac/internal/spline"
)

// golden is a file of testdata, whose README describes the fields.
type golden struct {
	Stack struct {
		Boards   []int
		PerBoard int `json:"dacs_per_board"`
	}
	Channels []int
	Program  [][]struct {
		Duration int
		Divider  uint `json:"dac_divider"`
		Trigger  bool
		Data     []struct {
			Bias struct {
				Amplitude []float64
				Jump      bool
			}
		} `json:"channel_data"`
	}
	Calls []struct {
		Op                                   string
		Board                                int
		Frame, Reset, Clk2x, Enable, Trigger byte
		AuxMISO                              byte `json:"aux_miso"`
		AuxDAC                               byte `json:"aux_dac"`
	}
	Wire     string           `json:"wire_hex"`
	Memory   map[int][]uint16 `json:"memory_words"`
	Stimulus struct {
		Clocks  int
		PerByte int      `json:"clocks_per_byte"`
		High    [][2]int `json:"trigger_high"`
	}
	CodeChannels []int `json:"code_channels"`
	Codes, Aux   [][]int
	CRC          []int
}

func forEachGolden(t *testing.T, test func(*testing.T, golden)) {
	paths, err := filepath.Glob("testdata/*.json")
	require.NoError(t, err)
	require.Len(t, paths, 8)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		var g golden
		require.NoError(t, json.Unmarshal(text, &g))
		t.Run(filepath.Base(path), func(t *testing.T) { test(t, g) })
	}
}

// image lays out a channel's program as the reference host does, with its trailer after each frame.
func (g golden) image(t *testing.T, column int) []uint16 {
	words := make([]uint16, tableWords)
	for f, lines := range g.Program {
		words[f] = uint16(len(words))
		for _, l := range lines {
			bias := l.Data[column].Bias
			var c [4]float64
			for i, volts := range bias.Amplitude {
				c[i] = 3276.8 * volts
			}
			line, err := spline.New(l.Duration, c)
			require.NoError(t, err)
			flags := uint16(bits.TrailingZeros(l.Divider)) << headerShiftBit
			if l.Trigger {
				flags |= headerTrigger
			}
			if bias.Jump {
				flags |= headerEnd
			}
			words = appendLine(words, flags, Line(line), len(bias.Amplitude))
		}
		words = append(words, 0x2171, 1)
	}
	return words
}

func TestEncoderSendsTheReferenceHostsBytes(t *testing.T) {
	forEachGolden(t, func(t *testing.T, g golden) {
		var wire []byte
		for _, c := range g.Calls {
			switch c.Op {
			case "config":
				wire = appendRegister(wire, c.Board, configRegister,
					c.Reset*configReset|c.Clk2x*configFast|c.Enable*configEnable|c.Trigger*configTrigger|c.AuxMISO*configAuxMISO|c.AuxDAC<<5)
			case "frame":
				wire = appendRegister(wire, c.Board, frameRegister, c.Frame)
			case "program":
				for column, number := range g.Channels {
					wire = appendMemory(wire, outlet{number / g.Stack.PerBoard, number % g.Stack.PerBoard}, g.image(t, column))
				}
			}
		}
		require.Equal(t, g.Wire, hex.EncodeToString(wire))
	})
}

func TestEmulatorMatchesTheGatewareOnEveryClock(t *testing.T) {
	forEachGolden(t, func(t *testing.T, g golden) {
		spec := dac.PDQ.Defaults()
		spec.Boards, spec.ChannelsPerBoard = g.Stack.Boards, g.Stack.PerBoard
		e := newTestEmulator(t, spec)
		wire, err := hex.DecodeString(g.Wire)
		require.NoError(t, err)
		codes, aux := make([][]int, len(g.Codes)), make([][]int, len(g.Aux))
		for clock := range g.Stimulus.Clocks {
			for i, number := range g.CodeChannels {
				codes[i] = append(codes[i], e.Code(number))
			}
			for i, address := range g.Stack.Boards {
				aux[i] = append(aux[i], map[bool]int{true: 1}[e.Aux(address)])
			}
			if i := clock / g.Stimulus.PerByte; clock%g.Stimulus.PerByte == 0 && i < len(wire) {
				e.Receive(wire[i])
			}
			e.SetTrigger(false)
			for _, span := range g.Stimulus.High {
				if clock >= span[0] && clock < span[1] {
					e.SetTrigger(true)
				}
			}
			e.Tick()
		}
		require.Equal(t, g.Codes, codes)
		require.Equal(t, g.Aux, aux)
		for i, address := range g.Stack.Boards {
			require.Equal(t, g.CRC[i], int(e.Checksum(address)))
		}
		for number, words := range g.Memory {
			require.Equal(t, words, e.Memory(number)[:len(words)])
		}
	})
}
