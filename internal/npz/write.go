package npz

import (
	"archive/zip"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode/utf8"
)

// A Writer writes an uncompressed archive, as numpy.savez does. The same
// arrays give the same bytes.
type Writer struct{ zip *zip.Writer }

// NewWriter returns a Writer, which must be closed to finish the archive.
func NewWriter(w io.Writer) *Writer { return &Writer{zip.NewWriter(w)} }

// Close finishes the archive. It does not close the underlying writer.
func (w *Writer) Close() error { return w.zip.Close() }

// begin starts a member and writes its header.
func (w *Writer) begin(name, descr string, shape []int, fortran bool) (io.Writer, error) {
	const firstOfJanuary1980 = 1<<5 | 1
	//lint:ignore SA1019 the newer field would add a time zone to every member
	member, err := w.zip.CreateHeader(&zip.FileHeader{Name: name + ".npy", ModifiedDate: firstOfJanuary1980})
	if err != nil {
		return nil, err
	}
	order, dims := "False", ""
	if fortran {
		order = "True"
	}
	for _, n := range shape {
		dims += fmt.Sprintf("%d, ", n)
	}
	header := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': (%s), }", descr, order, strings.TrimSpace(dims))
	header += strings.Repeat(" ", 63-(10+len(header))%64) + "\n" // bodies start at multiples of 64
	lead := binary.LittleEndian.AppendUint16([]byte(magic+"\x01\x00"), uint16(len(header)))
	_, err = member.Write(append(lead, header...))
	return member, err
}

// Floats writes a float64 array, whose elements in storage order are those of
// all the slices in turn. An empty shape is a scalar. It panics if the shape
// and the elements disagree.
func (w *Writer) Floats(name string, shape []int, fortran bool, values ...[]float64) error {
	missing := (&Array{Shape: shape}).Len()
	for _, v := range values {
		missing -= len(v)
	}
	if missing != 0 {
		panic("npz: shape and values disagree")
	}
	member, err := w.begin(name, "<f8", shape, fortran)
	if err != nil {
		return err
	}
	buf := make([]byte, chunkBytes)
	for _, v := range values {
		for len(v) > 0 {
			n := min(len(v), chunkBytes/8)
			for i, x := range v[:n] {
				binary.LittleEndian.PutUint64(buf[8*i:], math.Float64bits(x))
			}
			if _, err := member.Write(buf[:8*n]); err != nil {
				return err
			}
			v = v[n:]
		}
	}
	return nil
}

// Strings writes a one-dimensional array of Unicode strings.
func (w *Writer) Strings(name string, list []string) error {
	width := 1
	for _, s := range list {
		width = max(width, utf8.RuneCountInString(s))
	}
	member, err := w.begin(name, fmt.Sprintf("<U%d", width), []int{len(list)}, false)
	if err != nil {
		return err
	}
	body := make([]byte, 4*width*len(list))
	for i, s := range list {
		for k, r := range []rune(s) {
			binary.LittleEndian.PutUint32(body[4*(i*width+k):], uint32(r))
		}
	}
	_, err = member.Write(body)
	return err
}
