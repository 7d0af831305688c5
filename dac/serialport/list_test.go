package serialport

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestUSBIDIsTheSameOnEverySystem(t *testing.T) {
	require.Equal(t, "0403:601c", usbID("0403", "601C")) // Windows gives capitals
	require.Empty(t, usbID("", ""))
}
