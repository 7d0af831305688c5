package qdac2

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ionglide/dac/internal/link"
)

const (
	// Baud is the rate at which to open the port.
	Baud = 921600

	bytesPerSecond = Baud / 10

	// blockPoints is the most points in one binary block. It bounds what a
	// cut block leaves the instrument waiting for, and the wait after Ctrl-C.
	blockPoints = 1024

	shortReply = 1 << 14 // bytes: any reply but a list, a full error queue included
	pointReply = 40      // bytes: one number of a list, generously

	// quiet is the silence that shows that no old reply is still arriving. A
	// query takes about 16 ms.
	quiet = 50 * time.Millisecond
)

// session is a SCPI conversation.
type session struct {
	link     *link.Link
	unheard  int  // bytes sent since the last reply, which the next reply must wait behind
	greeted  bool // the instrument is known, and in step
	identity string
}

// send writes one command, which has no reply.
func (s *session) send(ctx context.Context, format string, a ...any) error {
	return s.sendRaw(ctx, append(fmt.Appendf(nil, format, a...), '\n'))
}

func (s *session) sendRaw(ctx context.Context, p []byte) error {
	s.unheard += len(p)
	err := s.link.Send(ctx, p, nil)
	s.greeted = s.greeted && (err == nil || errors.Is(err, ctx.Err())) // a cancelled send cuts nothing
	return err
}

// sendBlock writes a command whose argument is a block of float32.
func (s *session) sendBlock(ctx context.Context, command string, values []float32) error {
	size := strconv.Itoa(4 * len(values))
	p := fmt.Appendf(nil, "%s #%d%s", command, len(size), size)
	for _, v := range values {
		p = binary.LittleEndian.AppendUint32(p, math.Float32bits(v))
	}
	return s.sendRaw(ctx, append(p, '\n'))
}

// receive reads a reply of at most limit bytes.
func (s *session) receive(ctx context.Context, wait time.Duration, limit int) (string, error) {
	transfer := time.Duration(s.unheard) * time.Second / bytesPerSecond
	reply, err := s.link.ReadLine(ctx, wait+2*transfer, limit)
	if err != nil {
		s.greeted = false // the reply may yet come, and be taken for the next
		return "", err
	}
	s.unheard = 0
	return reply, nil
}

func (s *session) ask(ctx context.Context, query string, limit int) (string, error) {
	if err := s.send(ctx, "%s", query); err != nil {
		return "", err
	}
	reply, err := s.receive(ctx, s.link.Timeout, limit)
	if errors.Is(err, link.ErrSilent) {
		return "", fmt.Errorf("%w to %s within %v", err, query, s.link.Timeout)
	}
	return reply, err
}

func (s *session) garbled(query, reply string) error {
	s.greeted = false
	return fmt.Errorf("garbled reply %s to %s", link.Excerpt(reply), query)
}

// askNumber returns a reply that is a number, possibly infinite.
func (s *session) askNumber(ctx context.Context, format string, channel int) (float64, error) {
	query := fmt.Sprintf(format, channel)
	reply, err := s.ask(ctx, query, shortReply)
	if err != nil {
		return 0, err
	}
	x, err := strconv.ParseFloat(unquote(reply), 64)
	if err != nil || math.IsNaN(x) {
		return 0, s.garbled(query, reply)
	}
	return x, nil
}

// askWord returns the one of words, which are short forms, that the reply begins with.
func (s *session) askWord(ctx context.Context, format string, channel int, words ...string) (string, error) {
	query := fmt.Sprintf(format, channel)
	reply, err := s.ask(ctx, query, shortReply)
	if err != nil {
		return "", err
	}
	for _, word := range words {
		if strings.HasPrefix(strings.ToLower(unquote(reply)), word) {
			return word, nil
		}
	}
	return "", s.garbled(query, reply)
}

func unquote(s string) string { return strings.Trim(s, `"' `) }

var (
	identityReply = regexp.MustCompile(`(?i)^"?[^,]+,\s*QDAC-II\s*,[^,]*,[^,]*$`)
	anyIdentity   = regexp.MustCompile(`^"?[A-Za-z][ -~]*,[ -~]*,[ -~]*,[ -~]*$`)
	errorReply    = regexp.MustCompile(`^([-+]?\d+)\s*,\s*\S`)
	noErrorReply  = regexp.MustCompile(`^[-+]?0+\s*,\s*("[^"]*"|[^,"]*)$`)
)

// greet gets in step with the instrument, checks that it is a QDAC-II, and
// returns the errors that were in its queue.
func (s *session) greet(ctx context.Context) (stale string, err error) {
	if s.greeted {
		return "", nil
	}
	// The read-back of a full list, left over from an interrupted upload, takes ten seconds.
	if err := s.link.Discard(ctx, quiet, 4*s.link.Timeout); err != nil {
		return "", err
	}
	// No line feed goes first: it would run a command that an earlier failure
	// cut short, with whatever digits it has. The query spoils such a command.
	s.unheard = 0
	err = s.identify(ctx, s.link.Timeout/3)
	if errors.Is(err, link.ErrSilent) {
		// The query went into a cut command or block. Line feeds end either,
		// and the list that they fill is held from playing and will be replaced.
		if err = s.sendRaw(ctx, []byte(strings.Repeat("\n", 4*blockPoints+1))); err == nil {
			err = s.identify(ctx, s.link.Timeout)
		}
	}
	if errors.Is(err, link.ErrSilent) {
		return "", fmt.Errorf("%w to *idn? within %v; is this the QDAC-II's port, and is it switched on?", err, s.link.Timeout)
	} else if err != nil {
		return "", err
	}
	stale, err = s.errorQueue(ctx)
	s.greeted = err == nil
	return stale, err
}

func (s *session) identify(ctx context.Context, wait time.Duration) error {
	if err := s.send(ctx, "*idn?"); err != nil {
		return err
	}
	// A late reply to an earlier program's query may come first.
	var first string
	for range 3 {
		reply, err := s.receive(ctx, wait, pointReply*blockPoints)
		switch {
		case errors.Is(err, link.ErrSilent) && first != "":
			return s.garbled("*idn?", first)
		case err != nil:
			return err
		case identityReply.MatchString(reply):
			s.identity = reply
			return nil
		case anyIdentity.MatchString(reply):
			return fmt.Errorf("the instrument on this port is %s, not a QDAC-II", link.Excerpt(reply))
		case first == "":
			first = reply
		}
	}
	return s.garbled("*idn?", first)
}

// oldestFirmware is the first version that the vendor's driver accepts.
var oldestFirmware = []int{0, 17, 5}

// firmwareVersion matches the end of an identity: the FPGA's version, then the firmware's.
var firmwareVersion = regexp.MustCompile(`\d+-(\d+(?:\.\d+)*)[^,]*$`)

func checkFirmware(identity string) error {
	m := firmwareVersion.FindStringSubmatch(identity)
	if m == nil {
		return nil
	}
	var version []int
	for part := range strings.SplitSeq(m[1], ".") {
		n, _ := strconv.Atoi(part) // an overflow gives the largest int
		version = append(version, n)
	}
	if slices.Compare(version, oldestFirmware) < 0 {
		return fmt.Errorf("the firmware is version %s, and the vendor's driver refuses any before 0.17.5; update it", m[1])
	}
	return nil
}

// errorQueue empties the error queue and returns what it held, or "".
func (s *session) errorQueue(ctx context.Context) (string, error) {
	const query = "syst:err:all?"
	reply, err := s.ask(ctx, query, shortReply)
	if err == nil && reply == s.identity { // a slow instrument answers both greetings
		reply, err = s.receive(ctx, s.link.Timeout, shortReply)
	}
	switch {
	case err != nil:
		return "", err
	case noErrorReply.MatchString(reply):
		return "", nil
	case !errorReply.MatchString(reply):
		return "", s.garbled(query, reply)
	}
	return reply, nil
}

// confirm fails if the instrument has refused a command. It also shows that
// everything sent so far has been carried out.
func (s *session) confirm(ctx context.Context) error {
	queued, err := s.errorQueue(ctx)
	if err == nil && queued != "" {
		return refusal(queued)
	}
	return err
}

// refusal is the content of the error queue.
type refusal string

func (r refusal) Error() string {
	return "the instrument reports " + link.Excerpt(strings.ReplaceAll(string(r), `"`, ""))
}

// printedStep returns the value of the last digit of a decimal number.
func printedStep(number string) float64 {
	mantissa, exponent, _ := strings.Cut(strings.ToLower(number), "e")
	_, decimals, _ := strings.Cut(mantissa, ".")
	power, _ := strconv.Atoi(exponent) // 0 if there is none
	return math.Pow10(power - len(decimals))
}
