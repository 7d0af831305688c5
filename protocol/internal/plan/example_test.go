package plan_test

import (
	"context"
	"fmt"
	"log"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/protocol/internal/plan"
)

func ExampleNewIons() {
	trap, err := electrodes.ReadTrap("../../../examples/register.trap.toml")
	if err != nil {
		log.Fatal(err)
	}
	scale := dac.Scale{Low: -10, Step: 20. / 65536, Codes: 65536}
	h := plan.Hardware{Trap: trap, Supplies: trap.Supplies(-10, scale.Volts(65535)), Period: 20e-9, Rows: 602,
		Scales: slices.Repeat([]dac.Scale{scale}, len(trap.Names()))}
	ion, _ := electrodes.ParseIon("40Ca+")
	well := func(x float64, ions ...int) plan.Well {
		return plan.Well{Ions: ions, At: [3]float64{x, 0, 66.3e-6}, AxialFreq: 1e6}
	}
	planner, err := plan.NewIons(h, plan.Rearrangement{Ions: []electrodes.Ion{ion, ion}, Duration: 12e-6,
		Start: []plan.Well{well(0, 0, 1)}, End: []plan.Well{well(-140e-6, 0), well(140e-6, 1)}})
	if err != nil {
		log.Fatal(err)
	}
	p, err := planner.Plan(context.Background(), h.Schedules()[0])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f um apart, then %.0f um\n", 2e6*p.At(0)[1].Position[0], 2e6*p.At(1)[1].Position[0])
	// Output: 5.6 um apart, then 280 um
}
