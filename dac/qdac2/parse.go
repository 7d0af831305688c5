package qdac2

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// scpiError is an entry of the emulator's error queue. Only -113 and -225 have
// been seen from an instrument; the others are standard SCPI.
type scpiError int

const (
	errMissingParameter scpiError = -109
	errUndefinedHeader  scpiError = -113
	errBadBlock         scpiError = -161
	errConflict         scpiError = -221
	errOutOfRange       scpiError = -222
	errIllegalValue     scpiError = -224
	errOutOfMemory      scpiError = -225
)

func (e scpiError) Error() string {
	return fmt.Sprintf(`%d, "%s"`, int(e), map[scpiError]string{
		errMissingParameter: "Missing parameter",
		errUndefinedHeader:  "Undefined header",
		errBadBlock:         "Invalid block data",
		errConflict:         "Settings conflict",
		errOutOfRange:       "Data out of range",
		errIllegalValue:     "Illegal parameter value",
		errOutOfMemory:      "Out of memory",
	}[e])
}

// shortForms maps both spellings of each keyword to the short one, which is
// the part in capitals.
var shortForms = func() map[string]string {
	forms := make(map[string]string)
	for _, word := range strings.Fields(`ABORt APPend CATalog CLOCk CONTinuous COUNt DEFine DELay DIRection DWELl
		ERRor EXTernal FILTer FIXed IMMediate INFinite INFinity INITiate INTernal INVerted MARKer MAXimum MEDium MINimum
		NCLeft NORMal OFFSet OUTPut POINts POLarity PSTart RANGe REMove SCALe SENSe SIGNal SOURce SSTart STARt STEPped
		SWEep SYNChronize SYSTem TMODe TRACe TRIGger VOLTage WIDTh`) {
		forms[strings.ToLower(word)] = strings.ToLower(strings.TrimRight(word, "abcdefghijklmnopqrstuvwxyz"))
	}
	return forms
}()

// keyword returns the short form of a word, and the digits that end it.
func keyword(word string) (short, suffix string) {
	word = strings.ToLower(word)
	stem := strings.TrimRight(word, "0123456789")
	if short, ok := shortForms[stem]; ok {
		return short, word[len(stem):]
	}
	return stem, word[len(stem):]
}

// scanner cuts a byte stream into commands. A line feed ends one, except inside
// a binary block, whose bytes are counted.
type scanner struct {
	text    []byte // the command, without its block
	block   []byte
	pending int // bytes of the block still to come
	mark    int // where the block's # is in text, or 0
	blocked bool
	quoted  bool
	tooLong bool
}

// maxCommand is room for the longest trace, written in decimals.
const maxCommand = 24 * maxTracePoints

// feed takes one byte, and reports whether it ended a command.
func (s *scanner) feed(b byte) bool {
	switch {
	case s.pending > 0:
		s.pending--
		s.block = append(s.block, b)
		return false
	case b == '\n':
		return true
	case len(s.text) >= maxCommand:
		s.tooLong = true
		return false
	case b == '"':
		s.quoted = !s.quoted
	case b == '#' && !s.quoted && s.mark == 0:
		s.mark = len(s.text)
	}
	s.text = append(s.text, b)
	if head := s.text[s.mark:]; s.mark > 0 && !s.blocked && len(head) > 2 && len(head) == 2+int(head[1]-'0') {
		if size, err := strconv.ParseUint(string(head[2:]), 10, 31); err == nil && size <= 4*maxTracePoints {
			s.pending, s.blocked, s.text = int(size), true, s.text[:s.mark]
		}
	}
	return false
}

// command is one parsed line.
type command struct {
	path     string // short keywords without suffixes, as in "sour:list:volt"
	query    bool
	suffix   string // the channel or trigger output
	channels []int  // from a list such as (@1:3,7)
	args     []string
	block    []byte
	blocked  bool
}

var channelList = regexp.MustCompile(`,?\s*\(@([^)]*)\)$`)

// command parses what has been scanned. An empty line has an empty path.
func (s *scanner) command() (command, error) {
	c := command{block: s.block, blocked: s.blocked}
	if s.tooLong {
		return c, errOutOfMemory
	}
	text := string(bytes.TrimSpace(s.text))
	if m := channelList.FindStringSubmatchIndex(text); m != nil {
		var err error
		if c.channels, err = parseChannels(text[m[2]:m[3]]); err != nil {
			return c, err
		}
		text = text[:m[0]]
	}
	if s.mark > 0 && (!s.blocked || len(s.block)%4 != 0 || len(text) > s.mark) {
		return c, errBadBlock
	}
	header, rest := text, ""
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		header, rest = text[:i], strings.TrimSpace(text[i:])
	}
	if s.blocked {
		rest = strings.TrimSuffix(rest, ",")
	}
	if rest != "" {
		for arg := range strings.SplitSeq(rest, ",") {
			c.args = append(c.args, strings.TrimSpace(arg))
		}
	}
	header, c.query = strings.CutSuffix(strings.TrimPrefix(header, ":"), "?")
	words := strings.Split(header, ":")
	for i, word := range words {
		var suffix string
		if words[i], suffix = keyword(word); suffix == "" {
			continue
		}
		if !(i == 0 && (words[0] == "sour" || words[0] == "sens") || i == 1 && words[0] == "outp" && words[1] == "trig") {
			return c, errUndefinedHeader
		}
		c.suffix = suffix
	}
	if c.path = strings.Join(words, ":"); c.path == "" && (text != "" || c.channels != nil) {
		return c, errUndefinedHeader
	}
	return c, nil
}

func parseChannels(list string) ([]int, error) {
	var channels []int
	for item := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(item, ":")
		if !isRange {
			to = from
		}
		first, err := parseInteger(strings.TrimSpace(from), 1, channelCount)
		if err != nil {
			return nil, err
		}
		last, err := parseInteger(strings.TrimSpace(to), first, channelCount)
		if err != nil {
			return nil, err
		}
		for n := first; n <= last; n++ {
			channels = append(channels, n)
		}
	}
	return channels, nil
}

var decimalNumber = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)

func parseNumber(text string, low, high float64) (float64, error) {
	if !decimalNumber.MatchString(text) {
		return 0, errIllegalValue
	}
	if x, err := strconv.ParseFloat(text, 64); err == nil && x >= low && x <= high {
		return x, nil
	}
	return 0, errOutOfRange
}

func parseInteger(text string, low, high int) (int, error) {
	x, err := parseNumber(text, float64(low), float64(high))
	if err == nil && x != math.Trunc(x) {
		return 0, errIllegalValue
	}
	return int(x), err
}

// argument returns the command's only argument.
func (c command) argument() (string, error) {
	switch {
	case len(c.args) == 0:
		return "", errMissingParameter
	case len(c.args) > 1 || c.blocked:
		return "", errIllegalValue
	}
	return c.args[0], nil
}

// points returns the block, or the decimal arguments after the first skip.
// None may be larger in size than limit.
func (c command) points(skip int, limit float64) ([]float32, error) {
	var points []float32
	if c.blocked && len(c.args) > skip {
		return nil, errIllegalValue
	}
	for i := 0; i < len(c.block); i += 4 {
		v := math.Float32frombits(binary.LittleEndian.Uint32(c.block[i:]))
		if !(math.Abs(float64(v)) <= limit) {
			return nil, errOutOfRange
		}
		points = append(points, v)
	}
	for _, arg := range c.args[min(skip, len(c.args)):] {
		v, err := parseNumber(arg, -limit, limit)
		if err != nil {
			return nil, err
		}
		points = append(points, float32(v))
	}
	if len(points) == 0 {
		return nil, errMissingParameter
	}
	return points, nil
}

// parseName returns a trace's name without its quotes.
func parseName(text string) (string, error) {
	const longest = 15
	if len(text) < 3 || len(text) > longest+2 || text[0] != '"' || strings.Index(text[1:], `"`) != len(text)-2 {
		return "", errIllegalValue
	}
	return text[1 : len(text)-1], nil
}
