package qdac2_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"time"

	"ionglide/dac"
	"ionglide/dac/qdac2"
)

// Upload a ramp, play it, and read the outputs. For a real instrument, the
// connection is serialport.Open(name, qdac2.Baud).
func Example() {
	spec, names := dac.QDAC2.Defaults(), []string{"left", "right"}
	instrument, err := qdac2.NewEmulator(spec)
	if err != nil {
		log.Fatal(err)
	}
	conn, far := net.Pipe()
	defer conn.Close()
	go func() {
		for buf := make([]byte, 4096); ; {
			n, err := far.Read(buf)
			if err != nil {
				return
			}
			if replies := instrument.Receive(buf[:n]); len(replies) > 0 {
				far.Write(replies)
			}
		}
	}()

	ctx := context.Background()
	dev, err := qdac2.New(conn, spec, names, qdac2.Opts{Timeout: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	if err := dev.Upload(ctx, dac.Ramp(names, []float64{0, 0}, []float64{-5, 2.5}, spec.Period, 100)); err != nil {
		log.Fatal(err)
	}
	if err := dev.Trigger(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(dev.Outputs(ctx))
	// Output: [-5 2.5] <nil>
}
