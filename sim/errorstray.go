package sim

import (
	"ionglide/electrodes"
	"ionglide/internal/taylor"
)

// StrayField is a uniform electric field, drawn along each axis.
const StrayField Source = "stray_field"

var _ = func() *errorKind {
	kind := errorKind{source: StrayField, label: "stray field", advice: "measure the stray field, with calibrate fit", unit: "V/m"}
	for axis, source := range straySources {
		along := kind
		along.source, along.label = source, "stray field along "+"xyz"[axis:axis+1]
		along.field = func(dst *taylor.Cubic, _ *electrodes.Expansion, _ float64) { dst[axis] = -1 }
		along.deviate = func(d *Deviation, size float64, _, _ int) { d.StrayField[axis] += size }
		register(along)
	}
	kind.parts = straySources
	return register(kind)
}()
