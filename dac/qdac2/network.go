package qdac2

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// TCPPort is the port on which the instrument serves the same commands as on USB.
const TCPPort = 5025

var (
	visaSocket  = regexp.MustCompile(`(?i)^TCPIP\d*::([^:]+)::(\d+)::SOCKET$`)
	hostAndPort = regexp.MustCompile(`^([\w.-]+|\[[\w:.%]+\]):\d+$`)
)

// NetworkAddress returns HOST:PORT if name is an address on a network and not a
// serial port: tcp://HOST, tcp://HOST:PORT, HOST:PORT, or TCPIP::HOST::PORT::SOCKET.
func NetworkAddress(name string) (address string, ok bool) {
	if m := visaSocket.FindStringSubmatch(name); m != nil {
		return net.JoinHostPort(m[1], m[2]), true
	}
	address, ok = strings.CutPrefix(name, "tcp://")
	if address = strings.TrimSuffix(address, "/"); hostAndPort.MatchString(address) {
		return address, true
	}
	if !ok || address == "" {
		return "", false
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(TCPPort)), true
}

// Dial connects to an instrument at HOST:PORT, for [New]. It sends nothing.
func Dial(ctx context.Context, address string, timeout time.Duration) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: timeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach %s; is the QDAC-II switched on, and free of other connections? (%w)", address, err)
	}
	return conn, nil
}

// Socket is an emulator's end of a TCP link, which only this computer can reach.
// It serves one host at a time, and takes the next when that one leaves. It is a
// [dac.Conn], and is not safe for concurrent use.
type Socket struct {
	listener *net.TCPListener
	host     net.Conn
	deadline time.Time
}

// Listen opens a port on the loopback address. Port 0 stands for any free one.
func Listen(port int) (*Socket, error) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err != nil {
		return nil, fmt.Errorf("qdac2: %w", err)
	}
	return &Socket{listener: listener}, nil
}

// Path returns the name under which a host reaches the socket.
func (s *Socket) Path() string { return "tcp://" + s.listener.Addr().String() }

// SetDeadline sets the time at which Read and Write give up.
func (s *Socket) SetDeadline(t time.Time) error {
	s.deadline = t
	return s.listener.SetDeadline(t)
}

// Read waits for a host, and then for its bytes.
func (s *Socket) Read(p []byte) (n int, err error) {
	for {
		if s.host == nil {
			if s.host, err = s.listener.Accept(); err != nil {
				return 0, err
			}
		}
		if err = s.host.SetDeadline(s.deadline); err == nil {
			n, err = s.host.Read(p)
		}
		if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		s.host.Close()
		s.host = nil
	}
}

// Write sends p to the host.
func (s *Socket) Write(p []byte) (int, error) {
	if s.host == nil {
		return 0, net.ErrClosed
	}
	if err := s.host.SetDeadline(s.deadline); err != nil {
		return 0, err
	}
	return s.host.Write(p)
}

// Close ends the link and frees the port.
func (s *Socket) Close() error {
	if s.host != nil {
		s.host.Close()
	}
	return s.listener.Close()
}
