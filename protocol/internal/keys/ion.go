// Package keys holds the TOML tables that job files and problem files share.
package keys

import (
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// Ion is the [ion] table.
type Ion struct {
	Species string       `toml:"species"`
	Mass    units.Mass   `toml:"mass"`
	Charge  units.Charge `toml:"charge"`
}

// Ion returns the ion that the table names.
func (t Ion) Ion() (electrodes.Ion, error) {
	if t.Species == "" {
		if !(t.Mass > 0) || t.Charge == 0 {
			return electrodes.Ion{}, input.KeyErrorf("", "ion.species", `is missing; give a species such as "40Ca+", or both a mass and a charge such as "40 u" and "1 e"`)
		}
		return electrodes.Ion{Mass: float64(t.Mass), Charge: float64(t.Charge)}, nil
	}
	if t.Mass != 0 || t.Charge != 0 {
		return electrodes.Ion{}, input.KeyErrorf("", "ion.species", "give a species, or a mass and a charge, but not both")
	}
	ion, err := electrodes.ParseIon(t.Species)
	if err != nil {
		return ion, input.KeyErrorf("", "ion.species", "%w", err)
	}
	return ion, nil
}
