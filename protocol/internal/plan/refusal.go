package plan

import (
	"fmt"
	"strings"

	"ionglide/internal/units"
)

// The limits that a Refusal can name.
const (
	Confinement = "confinement"
	Range       = "voltage range"
	Slew        = "slew rate"
	Resolution  = "resolution"
	Electrodes  = "electrodes"
	Limits      = "the job's limits"

	// Those of several ions.
	Quartic       = "quartic"
	Zigzag        = "zigzag"
	WellsTooClose = "wells too close"
	ModeCrossing  = "mode crossing"
	Rearranging   = "rearrangement"
)

// Refusal says that a sound move cannot be planned.
type Refusal struct {
	Constraint string // the limit that binds
	Reason     string
	Advice     string // what to change
}

func (r *Refusal) Error() string { return r.Reason }

func leavesTrap(err error) *Refusal {
	return &Refusal{Confinement, fmt.Sprintf("the path leaves the trap: %v", err), "add move.via points that keep it inside, or import field maps that cover it"}
}

// SomeOf lists the first few names, and counts the rest.
func SomeOf(names []string) string {
	const shown = 4 // fits a line
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

func metres(x float64) string  { return units.Format(x, units.Metre) }
func seconds(x float64) string { return units.Format(x, units.Second) }
func hertz(x float64) string   { return units.Format(x, units.Hertz) }
