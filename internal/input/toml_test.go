package input

import (
	"io/fs"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"

	"ionglide/internal/units"
)

type sampleElectrode struct {
	Name  string       `toml:"name"`
	Ring  [][2]float64 `toml:"ring,omitempty"`
	Fixed bool         `toml:"fixed"`
}

type sampleFile struct {
	Trap string `toml:"trap"`
	Move *struct {
		Duration units.Time     `toml:"duration"`
		From     []units.Length `toml:"from"`
		Bits     int            `toml:"bits"`
	} `toml:"move"`
	Gains     map[string]float64 `toml:"gains"`
	Electrode []sampleElectrode  `toml:"electrode"`
}

const sampleTOML = `format = 1
trap = '''a = [
"'''' # [not.a.table]
[Move]
DURATION = "3.6 µs"
from = ["-140um", "0 um"]
bits = 16.0
[gains]
N1 = 1
[[electrode]]
name = "N1"
ring = [
  [0, 0.5],
]
[[electrode]]
name = " N2 "
fixed = true
`

func TestDecodeTOMLInEveryEncoding(t *testing.T) {
	for i, e := range encodings {
		var got sampleFile
		require.NoError(t, DecodeTOML(save(t, "a.toml", encode(t, sampleTOML, e, lineEndings[i%3])), &got))
		require.Equal(t, units.Time(3.6e-6), got.Move.Duration)
		require.Equal(t, []units.Length{-140e-6, 0}, got.Move.From)
		require.Equal(t, 16, got.Move.Bits)
		require.Equal(t, map[string]float64{"N1": 1}, got.Gains)
		require.Equal(t, []sampleElectrode{{Name: "N1", Ring: [][2]float64{{0, 0.5}}}, {Name: "N2", Fixed: true}}, got.Electrode)
	}
}

func TestMicroInOtherCodePages(t *testing.T) {
	for _, e := range []encoding.Encoding{charmap.Windows1253, japanese.ShiftJIS, simplifiedchinese.GBK, korean.EUCKR, traditionalchinese.Big5} {
		var got sampleFile
		require.NoError(t, DecodeTOML(save(t, "a.toml", encode(t, "move.duration = \"3.6 \u03bcs\"\n", e, "\r\n")), &got), e)
		require.Equal(t, units.Time(3.6e-6), got.Move.Duration)
	}
}

func TestDecodeTOMLNamesLineKeyAndCause(t *testing.T) {
	for _, c := range [][3]string{
		{`DURATION`, `durtion`, `:5: Move.durtion: unknown key; did you mean "duration"?`},
		{`"3.6 µs"`, `1.2e-7`, `:5: Move.DURATION: 1.2e-07 has no unit`},
		{`"3.6 µs"`, `3.6 us`, `a quantity goes in quotes`},
		{`"3.6 µs"`, `“3.6 us”`, `straight quotes`},
		{`"3.6 µs"`, `"traps\units.toml"`, `single quotes`},
		{`"0 um"`, `"0 us"`, `:6: Move.from[2]: "us" is a unit of time`},
		{`16.0`, `16.5`, `:7: Move.bits: want a whole number, found the number 16.5`},
		{`bits = 16.0`, `duration = "1 s"`, `given twice`},
		{`bits = 16.0`, `trap = "a"`, `belongs at the top`},
		{`bits = 16.0`, `ring = 1`, `belongs under [[electrode]]`},
		{`bits = 16.0`, `zebra = 1`, `the keys here are duration, from, bits`},
		{`N1 = 1`, `N1 = nan`, `:9: gains.N1: NaN is not a finite number`},
		{`N1 = 1`, `N1 = 0,5`, `decimal point`},
		{`[0, 0.5]`, `[0, 1, 2]`, `:12: electrode[1].ring[1]: want a list of 2, found a list of 3`},
		{`true`, `"yes"`, `:17: electrode[2].fixed: want true or false`},
		{`true`, `True`, `lower case`},
		{`[gains]`, `[gain]`, `:8: gain: unknown key; did you mean "gains"?`},
		{`format = 1`, "format = 2\nnew = 1", `:1: format: this file has format 2`},
		{`format = 1`, `format = "1"`, `want the whole number 1`},
		{`true`, strings.Repeat("[", 1<<20), `:17: brackets or dotted keys nest`},
		{`fixed`, strings.Repeat("a.", 1<<18) + "a", `:17: brackets or dotted keys nest`},
	} {
		err := DecodeTOML(save(t, "a.toml", strings.Replace(sampleTOML, c[0], c[1], 1)), new(sampleFile))
		require.ErrorContains(t, err, c[2])
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
}

func TestKeyErrorfFindsTheLine(t *testing.T) {
	path := save(t, "a.toml", sampleTOML)
	require.EqualError(t, KeyErrorf(path, "electrode[2].name", "taken"), path+":16: electrode[2].name: taken")
	require.EqualError(t, KeyErrorf(path, "move.to", "missing"), path+":4: move.to: missing")
	require.EqualError(t, KeyErrorf("", "--near", "too far"), "--near: too far")
}

func FuzzDecodeTOML(f *testing.F) {
	f.Add(sampleTOML)
	f.Add("move = {from = [[1]], bits = 1979-05-27}\nelectrode = [{name = 1}]")
	f.Fuzz(func(t *testing.T, text string) {
		if err := decodeTOMLText("a.toml", text, reflect.ValueOf(new(sampleFile)).Elem()); err != nil {
			require.ErrorIs(t, err, fs.ErrInvalid)
		}
	})
}
