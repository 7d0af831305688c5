package pdq_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"

	"ionglide/dac"
	"ionglide/dac/pdq"
)

// Fit a waveform with splines, upload it, and play it on the emulator. For a
// real stack, the connection is serialport.Open(name, pdq.Baud).
func Example() {
	spec, names := dac.PDQ.Defaults(), []string{"left", "right"}
	fitted, err := pdq.Fit(spec, dac.Ramp(names, []float64{0, 0}, []float64{-5, 2.5}, spec.Period, 200))
	if err != nil {
		log.Fatal(err)
	}
	stack, err := pdq.NewEmulator(spec)
	if err != nil {
		log.Fatal(err)
	}
	conn, far := net.Pipe()
	go func() {
		defer conn.Close()
		dev, err := pdq.New(conn, spec, names, pdq.Opts{})
		if err == nil {
			err = dev.Upload(context.Background(), fitted[0])
		}
		if err != nil {
			log.Fatal(err)
		}
	}()
	io.Copy(stack, far)

	stack.Pulse()
	fmt.Println(stack.Code(0), stack.Code(1))
	// Output: -16384 8192
}
