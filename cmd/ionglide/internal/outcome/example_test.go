package outcome_test

import (
	"fmt"
	"log"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/protocol"
)

func Example() {
	job, err := protocol.ReadJob("../../../../examples/split.toml")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(outcome.Species(job), outcome.Rearrangement(job), "in", outcome.Model(job).Words())
	fmt.Println(outcome.Apparatus(protocol.TypicalLab())[:2])
	// Output:
	// 2 × 40Ca+ from (a, b) to (a) (b) in the full rf field
	// [gain 0.1% electrode_gain 0.1%]
}
