// Package serialport opens serial ports for the drivers, lists them, and makes
// pseudo-terminals for the emulators.
//
// It is the one adapter around go.bug.st/serial. A [Port] keeps the promises
// of a net.Conn: a write is whole or an error, and past the deadline both
// directions fail with os.ErrDeadlineExceeded. Opening, closing and listing
// send no byte. A port is held exclusively, even against root.
package serialport
