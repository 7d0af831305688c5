//go:build !linux && !windows

package serialport

import "go.bug.st/serial"

// list asks the library, which here reads only the names in /dev.
func list() ([]Info, error) {
	names, err := serial.GetPortsList()
	var ports []Info
	for _, name := range names {
		ports = append(ports, Info{Name: name})
	}
	return ports, err
}
