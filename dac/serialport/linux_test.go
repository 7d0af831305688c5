//go:build linux

package serialport

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.bug.st/serial"
)

func TestExclusiveModeOfAnotherProgramHoldsEvenForRoot(t *testing.T) {
	terminal, err := NewTerminal()
	require.NoError(t, err)
	defer terminal.Close()
	other, err := serial.Open(terminal.Path(), &serial.Mode{}) // takes no advisory lock
	require.NoError(t, err)
	_, err = Open(terminal.Path(), 9600)
	require.ErrorIs(t, err, ErrBusy)

	require.NoError(t, other.Close())
	port, err := Open(terminal.Path(), 9600)
	require.NoError(t, err)
	require.NoError(t, port.Close())
}

func TestListSysfs(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"usb/1-2/idVendor": "0403\n", "usb/1-2/idProduct": "6014\n", "usb/1-2/serial": "FT12\n", "usb/1-2/product": "FT232H\n",
		"usb/1-2/1-2:1.0/ttyUSB0/port_number": "0", "platform/uart/uevent": "",
		"tty/ttyUSB0/dev": "", "tty/ttyS0/type": "4\n", "tty/ttyS1/type": "0\n", "tty/tty1/dev": "",
	} {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o777))
		require.NoError(t, os.WriteFile(filepath.Join(root, name), []byte(text), 0o666))
	}
	for name, device := range map[string]string{"ttyUSB0": "usb/1-2/1-2:1.0/ttyUSB0", "ttyS0": "platform/uart", "ttyS1": "platform/uart"} {
		require.NoError(t, os.Symlink(filepath.Join(root, device), filepath.Join(root, "tty", name, "device")))
	}
	ports, err := listSysfs(filepath.Join(root, "tty"))
	require.NoError(t, err)
	require.Equal(t, []Info{{Name: "/dev/ttyS0"}, {"/dev/ttyUSB0", "0403:6014", "FT12", "FT232H"}}, ports)
}
