package sim_test

import (
	"fmt"
	"log"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/sim"
)

// A well that is merely moved 280 um in four periods leaves the ion hot.
func Example() {
	trap, err := electrodes.ReadTrap("../examples/five-wire.trap.toml")
	if err != nil {
		log.Fatal(err)
	}
	w, err := dac.ReadWaveform("testdata/linear-quasistatic.csv", trap.Names(), 20e-9)
	if err != nil {
		log.Fatal(err)
	}
	ion, _ := electrodes.ParseIon("40Ca+")
	system := sim.System{Trap: trap, Ion: ion, Filter: dac.Filter{Poles: []float64{1e6}}, Start: [3]float64{-140e-6, 0, 66e-6}}
	r, err := system.Run(w)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2g quanta at %.2f MHz\n", r.Nbar, r.Modes[0].Freq/1e6)
	// Output: 2.8e+03 quanta at 1.00 MHz
}
