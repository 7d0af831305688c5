package units

import (
	"fmt"
	"math"
)

// FormatPoint writes a position for people, in micrometres to the nanometre.
func FormatPoint(p [3]float64) string {
	var um [3]float64
	for i, x := range p {
		um[i] = math.Round(x*1e9)/1e3 + 0 // adding zero drops the sign of -0
	}
	return fmt.Sprintf("(%.7g, %.7g, %.7g) um", um[0], um[1], um[2])
}
