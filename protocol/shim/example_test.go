package shim_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/protocol"
	"ionglide/protocol/shim"
)

func Example() {
	ctx := context.Background()
	job, err := protocol.ReadJob("../../examples/starter.toml")
	if err != nil {
		log.Fatal(err)
	}
	t, err := protocol.Generate(ctx, job, protocol.Options{})
	if err != nil {
		log.Fatal(err)
	}
	shims, err := shim.Solve(ctx, job, t.Waveform, shim.Uniform([3]float64{20, 0, -35}))
	if err != nil {
		log.Fatal(err)
	}
	today, err := shims[0].Apply(ctx)
	if err != nil {
		log.Fatal(err)
	}
	lab, w := shims[0].Cancelling(today)
	playback, err := lab.DryRun(w)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("under 0.001 quanta:", playback.Nbar < 1e-3)
	// Output: under 0.001 quanta: true
}
