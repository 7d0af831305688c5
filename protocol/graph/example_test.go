package graph_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/protocol/graph"
)

func Example() {
	ctx := context.Background()
	g, err := graph.Read("../../examples/graphs/line.toml")
	if err != nil {
		log.Fatal(err)
	}
	moves, err := g.Quickest("load", "readout")
	if err != nil {
		log.Fatal(err)
	}
	built, err := g.Build(ctx, moves, graph.Options{})
	if err != nil {
		log.Fatal(err)
	}
	route, err := graph.Join(ctx, built)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(moves[0].Name(), moves[1].Name(), "under 0.001 quanta:", route.Playback.Nbar < 1e-3)
	// Output: load-gate gate-readout under 0.001 quanta: true
}
