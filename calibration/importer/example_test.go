package importer_test

import (
	"context"
	"fmt"
	"log"

	"ionglide/calibration/importer"
	"ionglide/electrodes"
)

func ExampleImport() {
	imported, err := importer.Import(context.Background(), []string{"../../examples/five-wire.gds"}, importer.Options{
		RF:    []string{"RF*"},
		Drive: electrodes.Drive{Amplitude: 115, Freq: 51e6},
	})
	if err != nil {
		log.Fatal(err)
	}
	ion, err := electrodes.ParseIon("40Ca+")
	if err != nil {
		log.Fatal(err)
	}
	stations, err := importer.Survey(imported.Trap, ion, nil, 10)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d dc electrodes; the ion is %.1f um high\n", len(imported.Trap.Names()), stations[10].Position[2]*1e6)
	// Output: 24 dc electrodes; the ion is 66.3 um high
}
