package sim_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/sim"
)

func coldMove() (sim.System, *dac.Waveform) {
	trap, err := electrodes.ReadTrap("../examples/five-wire.trap.toml")
	if err != nil {
		log.Fatal(err)
	}
	w, err := dac.ReadWaveform("testdata/linear-cold.csv", trap.Names(), 20e-9)
	if err != nil {
		log.Fatal(err)
	}
	ion, _ := electrodes.ParseIon("40Ca+")
	return sim.System{Trap: trap, Ion: ion, Filter: dac.Filter{Poles: []float64{1e6}}, Start: [3]float64{-140e-6, 0, 66e-6}}, w
}

func ExampleSystem_Tolerances() {
	system, w := coldMove()
	t, err := system.Tolerances(context.Background(), w, sim.ToleranceOptions{Limit: 0.1, Quick: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("shared gain %.1g, one electrode's gain %.1g\n", t.Common[0].Size(), t.Electrodes[0].Size())
	// Output: shared gain 0.01, one electrode's gain 0.0002
}

func ExampleSystem_FullRF() {
	system, w := coldMove()
	runs, err := system.FullRF(context.Background(), w, 2)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1g quanta; highest mode %.2f MHz\n", runs[0].Nbar, runs[0].Modes[2].Freq/1e6)
	// Output: 0.03 quanta; highest mode 5.92 MHz
}
