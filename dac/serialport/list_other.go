//go:build !linux

package serialport

import "go.bug.st/serial"

// list asks the library, which here reads only the registry or the names in /dev.
func list() ([]Info, error) {
	names, err := serial.GetPortsList()
	var ports []Info
	for _, name := range names {
		ports = append(ports, Info{Name: name})
	}
	return ports, err
}
