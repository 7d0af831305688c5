package electrodes_test

import (
	"fmt"
	"log"

	"ionglide/electrodes"
)

// Two electrodes at -1 V make a well above a five-wire trap.
func Example() {
	trap, err := electrodes.ReadTrap("../examples/five-wire.trap.toml")
	if err != nil {
		log.Fatal(err)
	}
	ion, _ := electrodes.ParseIon("40Ca+")
	basis, _ := electrodes.NewBasis(trap, ion)
	volts := make([]float64, basis.Len())
	for _, name := range []string{"N6", "S6"} {
		i, _ := trap.Index(name)
		volts[i] = -1
	}
	well, err := basis.Well(volts, [3]float64{0, 0, 66e-6})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f um high, %.2f MHz along the trap\n", well.Position[2]*1e6, well.Freqs[0]/1e6)
	// Output: 60.9 um high, 2.16 MHz along the trap
}
