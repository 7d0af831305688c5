package serialport

import (
	"errors"
	"fmt"
)

// NewTerminal makes a raw pseudo-terminal. Windows has none, and there the
// error matches errors.ErrUnsupported.
func NewTerminal() (*Terminal, error) {
	return nil, fmt.Errorf("this needs a pseudo-terminal, which Linux, macOS and WSL have and Windows has not: %w", errors.ErrUnsupported)
}
