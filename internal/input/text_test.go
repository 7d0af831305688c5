package input

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	encodings = []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		charmap.Windows1252, charmap.Windows1250, charmap.Windows1251, charmap.ISO8859_1,
	}
	lineEndings = []string{"\n", "\r\n", "\r"}
)

func encode(t testing.TB, text string, e encoding.Encoding, ending string) string {
	encoded, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", ending))
	require.NoError(t, err)
	return encoded
}

func save(t testing.TB, name, contents string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(contents), 0o666))
	return path
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	text := strings.Repeat("# 20 °C\n\nduration = \"4 µs\"\n", 300)
	for _, e := range encodings {
		for _, ending := range lineEndings {
			saved := encode(t, text, e, ending)
			for _, r := range []io.Reader{strings.NewReader(saved), iotest.OneByteReader(strings.NewReader(saved))} {
				got, err := io.ReadAll(NewTextReader(r))
				require.NoError(t, err)
				require.Equal(t, text, string(got), "%v %q", e, ending)
			}
		}
	}
}

func TestUnreadableFilesAreBadInput(t *testing.T) {
	path := save(t, "linear.toml", "PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00!\x00")
	large := save(t, "large.toml", "")
	require.NoError(t, os.Truncate(large, MaxTOMLBytes+1))
	dir := filepath.Dir(path)
	for path, cause := range map[string]string{
		path: "not a text file", large: "limit of 64 MiB", dir: "folder", "": "empty",
		filepath.Join(dir, "liner.toml"): `does not exist; did you mean "linear.toml"?`,
	} {
		_, err := ReadText(path)
		require.ErrorContains(t, err, cause)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
}

func TestResolve(t *testing.T) {
	require.Equal(t, filepath.FromSlash("lab/traps/a.toml"), Resolve("lab/jobs/j.toml", `..\traps\a.toml`))
	absolute := t.TempDir()
	require.Equal(t, absolute, Resolve("lab/j.toml", absolute))
}

func TestSuggest(t *testing.T) {
	known := []string{"from", "to", "duration", "axial_frequency", "DC10", "N1"}
	for typed, want := range map[string]string{
		"form": "from", "durtion": "duration", "axial-frequency": "axial_frequency", "frequency": "axial_frequency",
		"dc10": "DC10", "DC1O": "DC10", "N01": "N1", "colour": "", "x": "", "": "",
	} {
		if want != "" {
			want = fmt.Sprintf("; did you mean %q?", want)
		}
		require.Equal(t, want, Suggest(typed, known), typed)
	}
}

func FuzzTextReader(f *testing.F) {
	for _, s := range []string{"", "\xff\xfea\x00\r\x00", "\xb5\r\n\xc2", "\x00a"} {
		f.Add([]byte(s))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		text, _ := io.ReadAll(NewTextReader(bytes.NewReader(b)))
		require.True(t, utf8.Valid(text))
		require.False(t, bytes.ContainsAny(text, "\r\x00"))
	})
}

func ExampleNewTextReader() {
	text, _ := io.ReadAll(NewTextReader(strings.NewReader("4 \xb5s\r\n")))
	fmt.Printf("%q\n", text)
	// Output: "4 µs\n"
}
