package dac_test

import (
	"fmt"
	"log"
	"os"

	"ionglide/dac"
)

func Example() {
	converter := dac.NewSimulated(dac.Spec{Model: dac.Sim, Period: 20e-9, Bits: 8, Low: -8, High: 8})
	w := &dac.Waveform{Names: []string{"left", "right"}, Period: 20e-9, Volts: []float64{0, 1, 0.1, 1.3}}
	played, err := converter.Play(w)
	if err != nil {
		log.Fatal(err)
	}
	played.WriteCSV(os.Stdout)

	w.Row(1)[1] = 8
	_, err = converter.Play(w)
	fmt.Println(err)
	// Output:
	// # ionglide waveform format 1
	// t_s,left,right
	// 0,0,1
	// 2e-08,0.125,1.3125
	// dac: right sample 1: 8 V is above the 7.9375 V limit
}
