package invariant_test

import (
	"fmt"
	"log"

	"ionglide/invariant"
)

// Move by 10 while the well opens from ω = 2 to ω = 1, with m = ħ = 1.
func Example() {
	family, err := invariant.NewFamily(invariant.Spec{
		Dim: 1, Duration: 4,
		From: invariant.Well{M: [3][3]float64{{4}}},
		To:   invariant.Well{Centre: [3]float64{10}, M: [3][3]float64{{1}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, tau := range []float64{0, 0.5, 1} {
		s, err := family.At(nil, tau)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("z = %.1f  M = %.3f  F = %.3f\n", s.Z[0], s.M[0][0], s.Force(1)[0])
	}
	// Output:
	// z = 0.0  M = 4.000  F = 0.000
	// z = 5.0  M = 1.884  F = 9.420
	// z = 10.0  M = 1.000  F = 10.000
}
