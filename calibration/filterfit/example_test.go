package filterfit_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/calibration/filterfit"
)

func ExampleFit() {
	record, err := filterfit.ReadStepResponse("../../examples/step.csv", "")
	if err != nil {
		log.Fatal(err)
	}
	fit, err := filterfit.Fit(context.Background(), record, filterfit.Shape{Poles: 2})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f kHz and %.1f MHz, to %.2f%%\n", fit.Filter.Poles[0]/1e3, fit.Filter.Poles[1]/1e6, 100*fit.CutoffSigma)
	// Output: 941 kHz and 4.7 MHz, to 0.11%
}
