package trapfit_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/calibration/trapfit"
	"ionglide/protocol"
)

func ExampleFit() {
	job, err := protocol.ReadJob("../../examples/linear.toml")
	if err != nil {
		log.Fatal(err)
	}
	measured, err := trapfit.ReadMeasurements("../../examples/measurements.csv", job.Trap.Names())
	if err != nil {
		log.Fatal(err)
	}
	fit, err := trapfit.Fit(context.Background(), job.Trap, job.Ion, measured, trapfit.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s = %.4f, rf = %.2f V\n", fit.Estimates[3].Name, fit.Estimates[3].Value, fit.Trap.RF.Amplitude)
	fmt.Printf("chi2/dof = %.2f, %d outliers\n", fit.Chi2/fit.Freedom, len(fit.Outliers))
	// Output:
	// gain N4 = 0.9608, rf = 105.65 V
	// chi2/dof = 1.01, 0 outliers
}
