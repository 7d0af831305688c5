package serialport

import (
	"errors"
	"os"
	"time"
)

// Terminal is the instrument's end of a pseudo-terminal. Clients may open and
// close its path any number of times. It is safe for concurrent use.
type Terminal struct {
	master *os.File
	slave  *os.File // kept open, or reading the master would fail between clients
}

// Path returns the name by which a client opens the terminal.
func (t *Terminal) Path() string { return t.slave.Name() }

// Read returns what a client wrote.
func (t *Terminal) Read(p []byte) (int, error) { return t.master.Read(p) }

// Write sends p to the client.
func (t *Terminal) Write(p []byte) (int, error) { return t.master.Write(p) }

// SetDeadline sets the time after which Read and Write give up.
func (t *Terminal) SetDeadline(deadline time.Time) error { return t.master.SetDeadline(deadline) }

// Close removes the terminal, which to a client is a pulled cable.
func (t *Terminal) Close() error { return errors.Join(t.master.Close(), t.slave.Close()) }
