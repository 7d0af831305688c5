//go:build unix

package serialport_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"ionglide/dac/serialport"
)

func Example() {
	terminal, err := serialport.NewTerminal() // an instrument that never answers
	if err != nil {
		log.Fatal(err)
	}
	defer terminal.Close()
	port, err := serialport.Open(terminal.Path(), 921600)
	if err != nil {
		log.Fatal(err)
	}
	defer port.Close()

	port.SetDeadline(time.Now().Add(10 * time.Millisecond))
	_, err = port.Read(make([]byte, 64))
	fmt.Println("timed out:", errors.Is(err, os.ErrDeadlineExceeded))
	// Output: timed out: true
}
