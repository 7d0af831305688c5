package bem_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/electrodes"
	"ionglide/electrodes/bem"
)

// One face of a closed cube gives a sixth of its voltage at the centre.
func ExampleSolve() {
	const a, gap = 1e-3, 1e-7
	box := cuboid(point{-a, -a, -a}, point{a, a, a})
	lid := bem.Conductor{Name: "lid", Triangles: sheet(-a+gap, a-gap, -a+gap, a-gap, a)}
	can := bem.Conductor{Name: "can", Triangles: box[:10], Grounded: true}
	region := bem.Region{Lo: point{-1e-4, -1e-4, -1e-4}, Hi: point{1e-4, 1e-4, 1e-4}}

	s, err := bem.Solve(context.Background(), []bem.Conductor{lid, can}, region, bem.Settings{Tolerance: 3e-4})
	if err != nil {
		log.Fatal(err)
	}
	var d electrodes.Derivatives
	if err := s.Maps[0].DerivativesTo(&d, point{}, electrodes.Potential); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.3f V: %v\n", d.Potential, s.Status)
	// Output: 0.167 V: the tolerance was met
}
