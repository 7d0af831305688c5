package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// ErrNotText is the cause of failing to read a binary file as text.
var ErrNotText = errors.New("this is not a text file; save it as plain text, and a spreadsheet as CSV")

// NewTextReader decodes r to UTF-8 with "\n" line endings and no byte-order
// mark. It recognises UTF-8 and UTF-16 with or without a mark, and UTF-32 with
// one. A byte that is not UTF-8 is read as Windows-1252, which agrees with the
// other Windows code pages on ASCII and on the micro sign. Reading fails at a
// zero byte, which no text holds.
func NewTextReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(256) // an error comes back at the first Read
	var wide transform.Transformer
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }; {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		wide = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder()
	case starts("\xff\xfe"), starts("\xfe\xff"), zeros[1] > 4*zeros[0]:
		wide = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
	case zeros[0] > 4*zeros[1]:
		wide = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder()
	}
	// A stray zero in 8-bit text is no sign of UTF-16.
	if wide == nil || (zeros[0]+zeros[1] < len(head)/16 && head[0] < 0xfe) {
		return transform.NewReader(buffered, &plainText{})
	}
	return transform.NewReader(buffered, transform.Chain(wide, &plainText{}))
}

// plainText turns UTF-8 or Windows-1252 with any line ending into clean UTF-8.
type plainText struct{ afterCR bool }

func (p *plainText) Reset() { p.afterCR = false }

func (p *plainText) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	const endOfFile = 0x1a // Ctrl-Z, which DOS tools append
	for nSrc < len(src) {
		run := src[nSrc:min(len(src), nSrc+len(dst)-nDst)]
		n := 0
		for n < len(run) && run[n]-' ' < utf8.RuneSelf-' ' {
			n++
		}
		if n > 0 {
			copy(dst[nDst:], run[:n])
			nDst, nSrc, p.afterCR = nDst+n, nSrc+n, false
			continue
		}
		if len(dst)-nDst < utf8.UTFMax {
			return nDst, nSrc, transform.ErrShortDst
		}
		if !atEOF && !utf8.FullRune(src[nSrc:]) {
			return nDst, nSrc, transform.ErrShortSrc
		}
		r, size := utf8.DecodeRune(src[nSrc:])
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(src[nSrc])
		}
		switch {
		case r == 0:
			return nDst, nSrc, ErrNotText
		case r == '\n' && p.afterCR, r == '\ufeff', r == '\u200b', r == endOfFile:
		case r == '\r':
			nDst += utf8.EncodeRune(dst[nDst:], '\n')
		default:
			nDst += utf8.EncodeRune(dst[nDst:], r)
		}
		nSrc, p.afterCR = nSrc+size, r == '\r'
	}
	return nDst, nSrc, nil
}

// Open opens a file of input. Failure is an *Error, which suggests a
// neighbouring file if the name is nearly right.
func Open(path string) (*os.File, error) {
	if path == "" {
		return nil, Errorf("", 0, "the name of the file is empty")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fileError(path, err)
	}
	if info, err := f.Stat(); err == nil && info.IsDir() {
		f.Close()
		return nil, Errorf(path, 0, "this is a folder, not a file")
	}
	return f, nil
}

// readLimited hands the decoded text of a file of at most limit bytes to read.
func readLimited(path string, limit int64, read func(io.Reader) error) error {
	f, err := Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	tooLarge := Errorf(path, 0, "the file is larger than the limit of %d MiB", limit>>20)
	if info, err := f.Stat(); err == nil && info.Size() > limit {
		return tooLarge
	}
	limited := &io.LimitedReader{R: f, N: limit + 1} // a pipe has no size
	err = read(NewTextReader(limited))
	if limited.N == 0 {
		return tooLarge
	}
	if _, ok := errors.AsType[*Error](err); err != nil && !ok {
		return fileError(path, err)
	}
	return err
}

// ReadText returns a whole file of at most MaxTOMLBytes, decoded as by
// NewTextReader.
func ReadText(path string) (string, error) {
	var text strings.Builder
	err := readLimited(path, MaxTOMLBytes, func(r io.Reader) error {
		_, err := io.Copy(&text, r)
		return err
	})
	if err != nil {
		return "", err
	}
	return text.String(), nil
}

// Resolve returns the path that relative means when it is written in file.
// Both kinds of slash separate folders, so that files move between systems.
func Resolve(file, relative string) string {
	relative = filepath.FromSlash(strings.ReplaceAll(strings.TrimSpace(relative), `\`, "/"))
	if filepath.IsAbs(relative) {
		return relative
	}
	return filepath.Join(filepath.Dir(file), relative)
}
