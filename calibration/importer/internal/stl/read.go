package stl

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/input"
)

// Model is the content of one file.
type Model struct {
	Triangles [][3][3]float64
	// Labels has, for each triangle, its attribute word in a binary file, and its index in Solids in an ASCII one.
	Labels []int
	Solids []string // the different names of the solids; nil in a binary file
	Header string   // of a binary file
}

const (
	headerBytes   = 80
	preambleBytes = headerBytes + 4
	facetBytes    = 50
)

var asciiStart = regexp.MustCompile(`(?i)^\s*solid\b[^\n]*(\n|$)\s*(facet|endsolid|color|$)`)

// start returns the first bytes of a file, and whether they are those of an ASCII STL.
func start(r io.ReaderAt, size int64) (head []byte, ascii bool) {
	const headBytes = 1024
	head, _ = io.ReadAll(io.NewSectionReader(r, 0, min(size, headBytes))) // an error comes back from the whole file
	text, err := io.ReadAll(input.NewTextReader(bytes.NewReader(head)))
	return head, err == nil && asciiStart.Match(text)
}

// claimed returns the number of triangles in a binary header, and the size of file that it implies.
func claimed(head []byte) (count, size int64) {
	if len(head) < preambleBytes {
		return 0, -1
	}
	count = int64(binary.LittleEndian.Uint32(head[headerBytes:]))
	return count, preambleBytes + facetBytes*count
}

// Is reports whether a file's content shows it to be an STL.
func Is(r io.ReaderAt, size int64) bool {
	head, ascii := start(r, size)
	count, whole := claimed(head)
	return ascii || whole == size && count > 0
}

// Read parses a file of the given size that holds at most limit triangles.
func Read(r io.ReaderAt, size int64, limit int) (m *Model, err error) {
	head, ascii := start(r, size)
	if _, whole := claimed(head); ascii && whole != size { // many binary headers begin with "solid" too
		m, err = readASCII(input.NewTextReader(io.NewSectionReader(r, 0, size)), limit)
	} else {
		m, err = readBinary(head, io.NewSectionReader(r, preambleBytes, size-preambleBytes), limit)
	}
	if err == nil && len(m.Triangles) == 0 {
		return nil, input.Errorf("", 0, "the model has no triangles")
	}
	return m, err
}

func tooMany(limit int) error {
	return input.Errorf("", 0, "the model has more than the limit of %d triangles; export it more coarsely, or without the parts far from the ion", limit)
}

func readBinary(head []byte, body *io.SectionReader, limit int) (*Model, error) {
	count, _ := claimed(head)
	held := body.Size() / facetBytes
	switch {
	case len(head) < preambleBytes || count != held && !bytes.Contains(head, []byte{0}):
		return nil, input.Errorf("", 0, `this is not an STL file: it has no binary header, and does not start with "solid" and a facet`)
	case count == 0 && body.Size()%facetBytes == 0: // a writer that streams cannot go back to the count
		count = held
	case count != held:
		return nil, input.Errorf("", 0, "the header claims %d triangles and the file holds %d; it is truncated or corrupt, or not an STL file", count, held)
	}
	if count > int64(limit) {
		return nil, tooMany(limit)
	}
	m := &Model{Triangles: make([][3][3]float64, count), Labels: make([]int, count), Header: string(head[:headerBytes])}
	buffered := bufio.NewReader(body)
	var facet [facetBytes]byte
	for i := range m.Triangles {
		if _, err := io.ReadFull(buffered, facet[:]); err != nil {
			return nil, input.Errorf("", 0, "%w", err)
		}
		for k := range 9 { // after the normal
			x := float64(math.Float32frombits(binary.LittleEndian.Uint32(facet[12+4*k:])))
			if math.IsNaN(x) || math.IsInf(x, 0) {
				return nil, input.Errorf("", 0, "triangle %d has the coordinate %g", i+1, x)
			}
			m.Triangles[i][k/3][k%3] = x
		}
		m.Labels[i] = int(binary.LittleEndian.Uint16(facet[48:]))
	}
	return m, nil
}

// asciiReader takes a line at a time.
type asciiReader struct {
	Model
	line    int
	index   map[string]int // in Solids
	solid   int            // -1 between solids
	inFacet bool
	corners [][3]float64
}

func readASCII(r io.Reader, limit int) (*Model, error) {
	a := asciiReader{solid: -1, index: make(map[string]int)}
	lines := bufio.NewScanner(r)
	for lines.Scan() {
		a.line++
		if words := strings.Fields(lines.Text()); len(words) > 0 {
			if err := a.take(strings.ToLower(words[0]), words[1:]); err != nil {
				return nil, err
			}
		}
		if len(a.Triangles) > limit {
			return nil, tooMany(limit)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, input.Errorf("", a.line+1, "%w", err)
	} else if a.solid >= 0 {
		return nil, input.Errorf("", a.line, `the file is truncated: it ends before "endsolid"`)
	}
	return &a.Model, nil
}

func (a *asciiReader) take(keyword string, rest []string) error {
	if keyword == "end" && len(rest) > 0 { // "end solid"
		keyword, rest = keyword+strings.ToLower(rest[0]), rest[1:]
	}
	inSolid := a.solid >= 0 && !a.inFacet
	switch {
	case keyword == "solid" && a.solid < 0:
		name := strings.Trim(strings.Join(rest, " "), `"`)
		if _, ok := a.index[name]; !ok {
			a.index[name], a.Solids = len(a.Solids), append(a.Solids, name)
		}
		a.solid = a.index[name]
	case keyword == "endsolid" && inSolid:
		a.solid = -1
	case keyword == "facet" && inSolid:
		a.inFacet, a.corners = true, a.corners[:0]
	case keyword == "vertex" && a.inFacet && len(a.corners) < 3:
		return a.vertex(rest)
	case keyword == "vertex" && a.inFacet, keyword == "endfacet" && a.inFacet && len(a.corners) < 3:
		return input.Errorf("", a.line, "this facet does not have three vertices")
	case keyword == "endfacet" && a.inFacet:
		a.inFacet, a.Triangles, a.Labels = false, append(a.Triangles, [3][3]float64(a.corners)), append(a.Labels, a.solid)
	case a.solid < 0 || !slices.Contains([]string{"outer", "endloop", "color"}, keyword):
		return input.Errorf("", a.line, "%.40q does not belong here; the file is truncated or corrupt", keyword)
	}
	return nil
}

func (a *asciiReader) vertex(numbers []string) error {
	var p [3]float64
	if len(numbers) != len(p) {
		return input.Errorf("", a.line, "this vertex has %d coordinates, not 3", len(numbers))
	}
	for k, text := range numbers {
		// Blanks separate the numbers, so a comma can only be a decimal one.
		x, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		if err != nil || !(math.Abs(x) <= math.MaxFloat32) {
			return input.Errorf("", a.line, "%.40q is not a coordinate", text)
		}
		p[k] = x
	}
	a.corners = append(a.corners, p)
	return nil
}
