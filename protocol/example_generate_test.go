package protocol_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/protocol"
)

func ExampleGenerate() {
	job, err := protocol.ReadJob("../examples/linear.toml")
	if err != nil {
		log.Fatal(err)
	}
	transport, err := protocol.Generate(context.Background(), job, protocol.Options{})
	if err != nil {
		log.Fatal(err)
	}
	playback, err := job.DryRun(transport.Waveform)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(transport.Waveform.Len(), "samples; under 0.001 quanta:", playback.Nbar < 1e-3)
	// Output: 202 samples; under 0.001 quanta: true
}
