package serialport

import "go.bug.st/serial/enumerator"

// list asks the device manager, which opens no port.
func list() ([]Info, error) {
	details, err := enumerator.GetDetailedPortsList()
	var ports []Info
	for _, d := range details {
		ports = append(ports, Info{Name: d.Name, USBID: usbID(d.VID, d.PID), Serial: d.SerialNumber, Product: d.Product})
	}
	return ports, err
}
