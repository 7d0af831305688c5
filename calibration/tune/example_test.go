package tune_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/calibration/tune"
	"ionglide/protocol"
)

func ExampleRehearse() {
	job, err := protocol.ReadJob("../../examples/linear.toml")
	if err != nil {
		log.Fatal(err)
	}
	job.Pseudopotential = true
	transport, err := protocol.Generate(context.Background(), job, protocol.Options{})
	if err != nil {
		log.Fatal(err)
	}
	r, err := tune.Rehearse(context.Background(), job, transport.Waveform, tune.RehearsalOptions{Seed: 1, Tune: tune.Options{Modes: []int{1}}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("from %.0f quanta: %s\n", r.Start, r.Outcome)
	// Output: from 10 quanta: reached
}
