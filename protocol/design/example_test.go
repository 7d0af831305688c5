package design_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/invariant"
	"ionglide/protocol/design"
)

func ExampleProblem_Solve() {
	problem, err := design.ReadProblem("../../examples/paper/narrow.toml")
	if err != nil {
		log.Fatal(err)
	}
	best, err := problem.Solve(context.Background(), nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v: cost %.2f, cold: %t\n", best.Status, best.Cost, best.Quanta < 1e-8)
	// Output: converged: cost 0.79, cold: true
}

// A new objective is a function of the state. This one is the ion's energy above
// the bottom of the well.
func ExampleQuantityFunc() {
	energy := design.QuantityFunc(func(s *design.Instant) float64 {
		return s.Mass / 2 * (s.DZ[0]*s.DZ[0] + s.DDZ[0]*s.DDZ[0]/s.M[0][0])
	})
	well := [3][3]float64{{1}}
	problem := design.Problem{
		Spec: invariant.Spec{
			Dim: 1, Duration: 5, PathControls: 6, WidthControls: 6,
			From: invariant.Well{M: well},
			To:   invariant.Well{Centre: [3]float64{10}, M: well},
		},
		Objectives: []design.Objective{{Quantity: energy}},
		Limits:     []design.Limit{{Quantity: design.Measure{Of: design.Frequency}, Min: new(0.5), Max: new(2.0)}},
	}
	best, err := problem.Solve(context.Background(), nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("peak energy %.1f\n", best.Cost) // the plain quintic's is 7.0
	// Output: peak energy 3.2
}
