package calibration_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/calibration"
)

func ExampleFitFilter() {
	record, err := calibration.ReadStepResponse("../examples/step.csv", "")
	if err != nil {
		log.Fatal(err)
	}
	fit, err := calibration.FitFilter(context.Background(), record, calibration.FilterShape{Poles: 2})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f kHz\n", fit.Filter.Poles[0]/1e3)
	// Output: 941 kHz
}
