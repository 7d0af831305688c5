package serialport

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// list reads sysfs. The library's own list opens and reconfigures every
// built-in port to see if it is real, which moves its control lines.
func list() ([]Info, error) { return listSysfs("/sys/class/tty") }

func listSysfs(class string) ([]Info, error) {
	entries, err := os.ReadDir(class)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var ports []Info
	for _, entry := range entries {
		dir := filepath.Join(class, entry.Name())
		device, err := filepath.EvalSymlinks(filepath.Join(dir, "device"))
		if err != nil || attribute(dir, "type") == "0" { // a console, or a UART that is not fitted
			continue
		}
		info := Info{Name: "/dev/" + entry.Name()}
		for range 3 { // from the port through its interface to the USB device
			if vendor := attribute(device, "idVendor"); vendor != "" {
				info.USBID = usbID(vendor, attribute(device, "idProduct"))
				info.Serial, info.Product = attribute(device, "serial"), attribute(device, "product")
				break
			}
			device = filepath.Dir(device)
		}
		ports = append(ports, info)
	}
	return ports, nil
}

// attribute returns the text of a sysfs file, or "" if there is none.
func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}
