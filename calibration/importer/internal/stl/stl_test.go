package stl

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

const oneFacet = "solid a b\nfacet normal 0 0 0\n outer loop\n  vertex 0 0 0\n  vertex 1.5 0 0\n  vertex 0 2e0 -3\n endloop\nendfacet\nendsolid a b\n"

var triangle = [3][3]float64{{}, {1.5, 0, 0}, {0, 2, -3}}

func binaryFile(header string, count uint32, z float32, facets int) string {
	b := binary.LittleEndian.AppendUint32(fmt.Appendf(nil, "%-80s", header), count)
	for range facets {
		b, _ = binary.Append(b, binary.LittleEndian, [12]float32{6: 1.5, 10: 2, 11: z})
		b = binary.LittleEndian.AppendUint16(b, 20943)
	}
	return string(b)
}

func read(file string) (*Model, error) { return Read(strings.NewReader(file), int64(len(file)), 3) }

func ExampleRead() {
	m, _ := Read(strings.NewReader(oneFacet), int64(len(oneFacet)), 10)
	fmt.Println(m.Solids, m.Triangles)
	// Output: [a b] [[[0 0 0] [1.5 0 0] [0 2 -3]]]
}

func TestForms(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(oneFacet)
	require.NoError(t, err)
	for _, file := range []string{
		oneFacet, wide, "\ufeff\n" + oneFacet, strings.ToUpper(oneFacet), strings.TrimSpace(oneFacet),
		strings.NewReplacer("\n", "\r\n", " ", "\t", ".", ",", "endsolid", "end solid").Replace(oneFacet),
		"solid empty\nendsolid\n" + oneFacet,
		binaryFile("", 1, -3, 1), binaryFile("solid part\nfacet", 1, -3, 1), binaryFile("", 0, -3, 1), binaryFile("solid", 1, -3, 1) + "\r\n",
	} {
		m, err := read(file)
		require.NoError(t, err, "%q", file)
		require.Equal(t, [][3][3]float64{triangle}, m.Triangles)
		require.True(t, m.Solids != nil || m.Labels[0] == 20943)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range [][2]string{
		{"", "not an STL file"},
		{strings.Repeat("x,y,z\n", 40), "not an STL file"},
		{"solid\nendsolid\n", "no triangles"},
		{oneFacet[:58], "line 5: the file is truncated"},
		{strings.Replace(oneFacet, "1.5", "nan", 1), `line 5: "nan" is not a coordinate`},
		{strings.Replace(oneFacet, "1.5 ", "", 1), "line 5: this vertex has 2 coordinates"},
		{strings.Replace(oneFacet, "endloop", "vertex 1 1 1", 1), "line 7: this facet does not have three vertices"},
		{oneFacet + "facet", `line 10: "facet" does not belong here`},
		{strings.Repeat(oneFacet, 4), "limit of 3 triangles"},
		{binaryFile("", 4, 0, 4), "limit of 3 triangles"},
		{binaryFile("solid", math.MaxUint32, 0, 2), "claims 4294967295 triangles and the file holds 2"},
		{binaryFile("", 1, float32(math.Inf(1)), 1), "triangle 1 has the coordinate +Inf"},
	} {
		_, err := read(c[0])
		require.ErrorIs(t, err, fs.ErrInvalid, c[1])
		require.ErrorContains(t, err, c[1])
	}
}

func TestParts(t *testing.T) {
	m := Model{Triangles: [][3][3]float64{
		{{0}, {1}, {0, 1}}, {{5}, {6}, {5, 1}}, {{2}, {3}, {2, 1}}, {{1, -1e-17}, {2}, {1, 1}},
	}}
	parts, count := m.Parts()
	require.Equal(t, []int{0, 1, 0, 0}, parts)
	require.Equal(t, 2, count)
}

func FuzzRead(f *testing.F) {
	f.Add(oneFacet + oneFacet)
	f.Add(binaryFile("solid", 2, 1, 2))
	f.Fuzz(func(t *testing.T, file string) {
		m, err := read(file)
		if err != nil {
			require.ErrorIs(t, err, fs.ErrInvalid)
			return
		}
		parts, count := m.Parts()
		require.Len(t, m.Labels, len(m.Triangles))
		for i, triangle := range m.Triangles {
			require.Less(t, parts[i], count)
			require.True(t, m.Solids == nil || m.Labels[i] < len(m.Solids))
			for k := range 9 {
				require.LessOrEqual(t, math.Abs(triangle[k/3][k%3]), math.MaxFloat32)
			}
		}
	})
}
