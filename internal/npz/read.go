// Package npz reads and writes NumPy's npz archives of numbers and strings.
//
// Arrays stream between the archive and their final slice, so memory stays at
// the size of the data. Every header is checked against the size of its member
// before anything is allocated, and every member against its checksum. Object
// arrays, which are pickled Python, are refused.
package npz

import (
	"archive/zip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	magic          = "\x93NUMPY"
	maxHeaderBytes = 1 << 16
	maxTextBytes   = 1 << 20
	maxInflation   = 1032 // the most that deflate can compress
	chunkBytes     = 1 << 16
)

// An Array is one member of an archive, with its header read and its body not.
type Array struct {
	Name    string
	Shape   []int
	Fortran bool // the first index runs fastest, not the last

	kind      byte // NumPy's letter: f, i, u, b, c, U, S ...
	itemBytes int
	bigEndian bool
	offset    int64 // of the body within the member
	file      *zip.File
}

// Open reads the headers of all arrays in an archive, in the archive's order.
func Open(r io.ReaderAt, size int64) ([]*Array, error) {
	z, err := zip.NewReader(r, size)
	if err != nil {
		return nil, fmt.Errorf("not a whole npz archive; it may be truncated (%w)", err)
	}
	var arrays []*Array
	var stored uint64
	seen := make(map[string]bool)
	for _, f := range z.File {
		name, ok := strings.CutSuffix(f.Name, ".npy")
		if !ok || strings.HasPrefix(name, "__MACOSX/") {
			continue
		}
		if seen[name] {
			return nil, fmt.Errorf("two arrays are named %q", name)
		}
		seen[name] = true
		limit := f.CompressedSize64
		if f.Method != zip.Store {
			limit = (limit + 1) * maxInflation
		}
		stored += f.CompressedSize64
		if f.CompressedSize64 > uint64(size) || stored > uint64(size) || f.UncompressedSize64 > limit {
			return nil, fmt.Errorf("array %q claims more bytes than the file holds", name)
		}
		a := &Array{Name: name, file: f}
		if err := a.readHeader(); err != nil {
			return nil, fmt.Errorf("array %q: %w", name, err)
		}
		arrays = append(arrays, a)
	}
	return arrays, nil
}

var (
	descrPattern = regexp.MustCompile(`['"]descr['"]\s*:\s*['"]([<>|=]?)([A-Za-z])(\d{0,6})[^'"]*['"]`)
	orderPattern = regexp.MustCompile(`['"]fortran_order['"]\s*:\s*(True|False)`)
	shapePattern = regexp.MustCompile(`['"]shape['"]\s*:\s*\(([0-9L,\s]*)\)`)
)

func (a *Array) readHeader() error {
	r, err := a.file.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	var lead [12]byte
	if _, err := io.ReadFull(r, lead[:10]); err != nil || string(lead[:6]) != magic {
		return errors.New("not in NumPy's npy format")
	}
	length := int64(binary.LittleEndian.Uint16(lead[8:]))
	switch version := lead[6]; version {
	case 1:
		a.offset = 10 + length
	case 2, 3:
		if _, err := io.ReadFull(r, lead[10:]); err != nil {
			return errors.New("the header is cut short")
		}
		length = int64(binary.LittleEndian.Uint32(lead[8:]))
		a.offset = 12 + length
	default:
		return fmt.Errorf("npy version %d is newer than this program", version)
	}
	if length > maxHeaderBytes {
		return fmt.Errorf("the header claims to be %d bytes long", length)
	}
	header := make([]byte, length)
	if _, err := io.ReadFull(r, header); err != nil {
		return errors.New("the header is cut short")
	}
	return a.parseHeader(string(header))
}

func (a *Array) parseHeader(header string) error {
	descr := descrPattern.FindStringSubmatch(header)
	order := orderPattern.FindStringSubmatch(header)
	shape := shapePattern.FindStringSubmatch(header)
	if descr == nil || order == nil || shape == nil {
		return errors.New("the header is corrupt or describes records; save plain arrays of numbers, or load them in Python and make the trap with ionglide.Trap.from_arrays")
	}
	a.bigEndian, a.kind, a.Fortran = descr[1] == ">", descr[2][0], order[1] == "True"
	if a.kind == 'O' {
		return errors.New("it holds pickled Python objects, which are never loaded; save plain arrays of numbers, or load them in Python and make the trap with ionglide.Trap.from_arrays")
	}
	a.itemBytes, _ = strconv.Atoi(descr[3]) // no digits: refused below
	if a.kind == 'U' {
		a.itemBytes *= 4
	}
	if a.itemBytes == 0 {
		return errors.New("its type has no size")
	}
	claimed := float64(a.itemBytes)
	for _, s := range strings.FieldsFunc(shape[1], func(r rune) bool { return r < '0' || r > '9' }) {
		n, err := strconv.ParseInt(s, 10, 32)
		if err != nil {
			return fmt.Errorf("its shape (%s) claims more than the file holds", shape[1])
		}
		a.Shape = append(a.Shape, int(n))
		claimed *= float64(n)
	}
	if held := int64(a.file.UncompressedSize64) - a.offset; claimed != float64(held) {
		return fmt.Errorf("its shape (%s) needs %.0f bytes, but the file holds %d", shape[1], claimed, held)
	}
	return nil
}

// Len returns the number of elements.
func (a *Array) Len() int {
	n := 1
	for _, s := range a.Shape {
		n *= s
	}
	return n
}

// IsText reports whether the array holds strings.
func (a *Array) IsText() bool { return a.kind == 'U' || a.kind == 'S' }

// IsMask reports whether the array holds booleans.
func (a *Array) IsMask() bool { return a.kind == 'b' }

// stream hands the body to use in pieces of whole elements, then has the
// checksum verified.
func (a *Array) stream(use func([]byte)) error {
	r, err := a.file.Open()
	if err == nil {
		defer r.Close()
		_, err = io.CopyN(io.Discard, r, a.offset)
	}
	buf := make([]byte, max(1, chunkBytes/a.itemBytes)*a.itemBytes)
	for left := a.Len() * a.itemBytes; left > 0 && err == nil; left -= len(buf) {
		buf = buf[:min(left, len(buf))]
		if _, err = io.ReadFull(r, buf); err == nil {
			use(buf)
		}
	}
	if err == nil {
		_, err = io.Copy(io.Discard, r)
	}
	if err != nil {
		return fmt.Errorf("array %q is corrupt (%w)", a.Name, err)
	}
	return nil
}

// Floats returns the elements of an array of real numbers, in storage order.
func (a *Array) Floats() ([]float64, error) {
	size := a.itemBytes
	integer := (a.kind == 'i' || a.kind == 'u') && (size == 1 || size == 2 || size == 4 || size == 8)
	if !integer && (a.kind != 'f' || size != 4 && size != 8) {
		return nil, fmt.Errorf("array %q has the type %c%d; save it as float64 or float32", a.Name, a.kind, size)
	}
	values := make([]float64, a.Len())
	rest := values
	err := a.stream(func(b []byte) {
		Decode(rest[:len(b)/size], b, a.kind, size, a.bigEndian)
		rest = rest[len(b)/size:]
	})
	if err != nil {
		return nil, err
	}
	return values, nil
}

// Decode fills dst from packed numbers of the given size in bytes, whose kind
// is 'f' (floating point), 'i' (signed) or 'u' (unsigned).
func Decode(dst []float64, b []byte, kind byte, size int, bigEndian bool) {
	if kind == 'f' && size == 8 && !bigEndian {
		for i := range dst {
			dst[i] = math.Float64frombits(binary.LittleEndian.Uint64(b[8*i:]))
		}
		return
	}
	for i := range dst {
		switch bits := unsigned(b[i*size:(i+1)*size], bigEndian); {
		case kind == 'u':
			dst[i] = float64(bits)
		case kind == 'i':
			dst[i] = float64(int64(bits) << (64 - 8*size) >> (64 - 8*size))
		case size == 4:
			dst[i] = float64(math.Float32frombits(uint32(bits)))
		default:
			dst[i] = math.Float64frombits(bits)
		}
	}
}

func unsigned(b []byte, bigEndian bool) (bits uint64) {
	for k, c := range b {
		if bigEndian {
			k = len(b) - 1 - k
		}
		bits |= uint64(c) << (8 * k)
	}
	return bits
}

// Strings returns the elements of an array of strings, in storage order.
func (a *Array) Strings() ([]string, error) {
	if !a.IsText() || a.Len()*a.itemBytes > maxTextBytes {
		return nil, fmt.Errorf("array %q is not a short list of strings", a.Name)
	}
	var list []string
	err := a.stream(func(b []byte) {
		for ; len(b) > 0; b = b[a.itemBytes:] {
			item := b[:a.itemBytes]
			if a.kind == 'U' {
				var text []byte
				for ; len(item) > 0; item = item[4:] {
					text = utf8.AppendRune(text, rune(unsigned(item[:4], a.bigEndian)))
				}
				item = text
			}
			list = append(list, strings.TrimRight(string(item), "\x00"))
		}
	})
	return list, err
}
