package serialport

import (
	"fmt"
	"slices"
	"strings"
)

// Info describes a port. All but the name is known only for USB ports on Linux and Windows.
type Info struct {
	Name    string `json:"name"`
	USBID   string `json:"usb_id,omitempty"` // vendor and product, as in "0403:6014"
	Serial  string `json:"serial,omitempty"`
	Product string `json:"product,omitempty"`
}

// List returns the computer's serial ports, sorted by name. It opens none.
func List() ([]Info, error) {
	ports, err := list()
	if err != nil {
		return nil, fmt.Errorf("cannot list the serial ports: %w", err)
	}
	slices.SortFunc(ports, func(a, b Info) int { return strings.Compare(a.Name, b.Name) })
	return ports, nil
}

// usbID joins a vendor's and a product's number as every system then shows them. It is empty without a vendor.
func usbID(vendor, product string) string {
	if vendor == "" {
		return ""
	}
	return strings.ToLower(vendor + ":" + product)
}
