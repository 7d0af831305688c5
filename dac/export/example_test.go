package export_test

import (
	"log"
	"os"

	"ionglide/dac"
	"ionglide/dac/export"
)

func Example() {
	w := &dac.Waveform{Names: []string{"left", "right"}, Period: 392e-9, Volts: []float64{0, 1, -2.5, 5}}
	file, err := export.Fastino(dac.Spec{}, w)
	if err != nil {
		log.Fatal(err)
	}
	file.Write(os.Stdout)
	// Output:
	// {"format":"fastino","version":1,"names":["left","right"],"channels":[0,1],"sample_period_s":3.92e-7,"frames_per_sample":1,"codes":[
	// [32768,36045],
	// [24576,49152]
	// ]}
}
