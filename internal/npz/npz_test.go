package npz

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"io"
	"testing"

	"codeberg.org/sbinet/npyio/npy"
	"github.com/stretchr/testify/require"
)

// archive wraps one npy member, given by its header and body.
func archive(t testing.TB, header, body string) []byte {
	lead := binary.LittleEndian.AppendUint16([]byte(magic+"\x01\x00"), uint16(len(header)))
	return zipped(t, append(lead, header+body...))
}

func zipped(t testing.TB, member []byte) []byte {
	var buf bytes.Buffer
	z := zip.NewWriter(&buf)
	w, err := z.CreateHeader(&zip.FileHeader{Name: "a.npy"})
	require.NoError(t, err)
	_, err = w.Write(member)
	require.NoError(t, err)
	require.NoError(t, z.Close())
	return buf.Bytes()
}

func open(b []byte) ([]*Array, error) { return Open(bytes.NewReader(b), int64(len(b))) }

func header(descr, shape string) string {
	return "{'descr': '" + descr + "', 'fortran_order': False, 'shape': (" + shape + "), }\n"
}

func TestNumberTypes(t *testing.T) {
	for _, c := range []struct {
		descr, body string
		want        float64
	}{
		{"<f8", "\x00\x00\x00\x00\x00\x00\xf8\x3f", 1.5},
		{">f8", "\x3f\xf8\x00\x00\x00\x00\x00\x00", 1.5},
		{"<f4", "\x00\x00\xc0\xbf", -1.5},
		{">i2", "\xff\xfe", -2},
		{"<i8", "\xfd\xff\xff\xff\xff\xff\xff\xff", -3},
		{"|u1", "\xfe", 254},
	} {
		arrays, err := open(archive(t, header(c.descr, "1,"), c.body))
		require.NoError(t, err, c.descr)
		got, err := arrays[0].Floats()
		require.NoError(t, err, c.descr)
		require.Equal(t, []float64{c.want}, got, c.descr)
	}
}

func TestRefusals(t *testing.T) {
	for want, b := range map[string][]byte{
		"pickled":                  archive(t, header("|O", "1,"), "12345678"),
		"needs 8000000000 bytes":   archive(t, header("<f8", "1000, 1000, 1000"), "12345678"),
		"claims more":              archive(t, header("<f8", "99999999999999999999,"), ""),
		"records":                  archive(t, "{'descr': [('x', '<f8')], 'fortran_order': False, 'shape': (1,)}", "12345678"),
		"not in NumPy's npy":       zipped(t, []byte("hello, world")),
		"it may be truncated":      archive(t, header("<f8", "1,"), "12345678")[:90],
		"the header is cut short":  zipped(t, []byte(magic+"\x01\x00\xff\x00{")),
		"version 9 is newer":       zipped(t, []byte(magic+"\x09\x00\xff\x00{")),
		"claims to be 16777216 by": zipped(t, []byte(magic+"\x02\x00\x00\x00\x00\x01")),
	} {
		_, err := open(b)
		require.ErrorContains(t, err, want)
	}
}

func TestChecksum(t *testing.T) {
	b := archive(t, header("<f8", "1,"), "12345678")
	arrays, err := open(bytes.Replace(b, []byte("12345678"), []byte("12345679"), 1))
	require.NoError(t, err)
	_, err = arrays[0].Floats()
	require.ErrorContains(t, err, "checksum")
}

func TestWrittenArraysAreReadByAnotherLibrary(t *testing.T) {
	var buf bytes.Buffer
	w := NewWriter(&buf)
	require.NoError(t, w.Floats("v", []int{2, 3}, true, []float64{1, 2}, []float64{3, 4, 5, 6}))
	require.NoError(t, w.Strings("names", []string{"µ1", "", "long"}))
	require.NoError(t, w.Close())

	z, err := zip.NewReader(bytes.NewReader(buf.Bytes()), int64(buf.Len()))
	require.NoError(t, err)
	f, err := z.Open("v.npy")
	require.NoError(t, err)
	member, err := io.ReadAll(f)
	require.NoError(t, err)
	r, err := npy.NewReader(bytes.NewReader(member))
	require.NoError(t, err)
	var got []float64
	require.NoError(t, r.Read(&got))
	require.Equal(t, []float64{1, 2, 3, 4, 5, 6}, got)
	require.Equal(t, []int{2, 3}, r.Header.Descr.Shape)
	require.True(t, r.Header.Descr.Fortran)

	arrays, err := open(buf.Bytes())
	require.NoError(t, err)
	names, err := arrays[1].Strings()
	require.NoError(t, err)
	require.Equal(t, []string{"µ1", "", "long"}, names)
}

// FuzzMember mutates a member inside a sound archive, since mutations of the
// archive seldom get past its checksums.
func FuzzMember(f *testing.F) {
	for _, h := range []string{header("<f8", "1,"), header(">U1", "2, 1"), header("|S4", "2,")} {
		f.Add(append([]byte(magic+"\x01\x00"), append([]byte{byte(len(h)), 0}, h+"12345678"...)...))
	}
	f.Fuzz(func(t *testing.T, member []byte) {
		arrays, err := open(zipped(t, member))
		if err != nil {
			return
		}
		a := arrays[0]
		if values, err := a.Floats(); err == nil {
			require.Len(t, values, a.Len())
			require.LessOrEqual(t, len(values), len(member))
		}
		if list, err := a.Strings(); err == nil {
			require.Len(t, list, a.Len())
		}
	})
}
