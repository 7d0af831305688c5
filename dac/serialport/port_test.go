//go:build unix

package serialport_test

import (
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ionglide/dac/internal/ptytest"
	"ionglide/dac/serialport"
)

func TestEveryByteArrivesUnchanged(t *testing.T) {
	sent := make([]byte, 1<<20) // many times the kernel's buffer, so writes come back short
	rand.NewChaCha8([32]byte{1}).Read(sent)
	var got []byte
	cable := ptytest.New(t, func(p []byte) []byte {
		got = append(got, p...)
		return nil
	})
	port := cable.Open(t)
	n, err := port.Write(sent)
	require.NoError(t, err)
	require.Equal(t, len(sent), n)
	require.NoError(t, port.Drain())
	cable.Set(nil)
	require.Equal(t, sent, got)

	require.NoError(t, cable.SetDeadline(time.Time{}))
	_, err = cable.Write(sent[:1000])
	require.NoError(t, err)
	back := make([]byte, 1000)
	_, err = io.ReadFull(port, back)
	require.NoError(t, err)
	require.Equal(t, sent[:1000], back)
}

func TestOpeningAndClosingSendNothing(t *testing.T) {
	received := 0
	cable := ptytest.New(t, func(p []byte) []byte {
		received += len(p)
		return nil
	})
	port := cable.Open(t)
	require.NoError(t, port.Close())
	require.NoError(t, port.Close())
	_, err := port.Write([]byte{1})
	require.ErrorIs(t, err, fs.ErrClosed)
	cable.Set(nil)
	require.Zero(t, received)
}

func TestDeadlines(t *testing.T) {
	port := ptytest.New(t, nil).Open(t)
	require.NoError(t, port.SetDeadline(time.Now().Add(20*time.Millisecond)))
	_, err := port.Read(make([]byte, 1))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	require.NoError(t, port.SetDeadline(time.Now().Add(20*time.Millisecond)))
	n, err := port.Write(make([]byte, 1<<20))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.Less(t, n, 1<<20)
}

func TestPortInUse(t *testing.T) {
	cable := ptytest.New(t, nil)
	first := cable.Open(t)
	_, err := serialport.Open(cable.Path(), 9600)
	require.ErrorIs(t, err, serialport.ErrBusy)
	require.NoError(t, first.Close())
	cable.Open(t)
}

func TestUnpluggedCable(t *testing.T) {
	cable := ptytest.New(t, nil)
	port := cable.Open(t)
	require.NoError(t, cable.Close())
	require.NoError(t, port.SetDeadline(time.Now().Add(time.Minute)))
	_, readErr := port.Read(make([]byte, 1))
	_, writeErr := port.Write([]byte{1})
	for _, err := range []error{readErr, writeErr} {
		require.ErrorContains(t, err, cable.Path())
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
	}
}

func TestWhatIsNoPort(t *testing.T) {
	file := filepath.Join(t.TempDir(), "w.csv")
	_, err := serialport.Open(file, 9600)
	require.ErrorIs(t, err, fs.ErrNotExist)

	require.NoError(t, os.WriteFile(file, []byte("kept"), 0o666))
	_, err = serialport.Open(file, 9600)
	require.ErrorContains(t, err, "not a serial port")
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	require.Equal(t, "kept", string(text))
}
