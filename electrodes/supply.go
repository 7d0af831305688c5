package electrodes

import (
	"math"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/lsq"
)

// Supply is one voltage to be chosen. Several electrodes on one supply are tied
// together; a supply with Low == High holds its electrodes at that voltage.
type Supply struct {
	Electrodes []string
	Low, High  float64 // in volts
	Slew       float64 // the fastest change, in V/s; 0 means no limit
}

// Supplies returns a supply for each dc electrode, all with the same range.
func (t *Trap) Supplies(low, high float64) []Supply {
	var supplies []Supply
	for _, name := range t.Names() {
		supplies = append(supplies, Supply{Electrodes: []string{name}, Low: low, High: high})
	}
	return supplies
}

// wiring is a list of supplies resolved against a basis.
type wiring struct {
	supplyOf  []int // by dc electrode
	low, high []float64
	limits    []lsq.Limits
}

func (b *Basis) wire(supplies []Supply, period float64) (*wiring, error) {
	w := &wiring{supplyOf: make([]int, b.Len())}
	index := make(map[string]int, b.Len())
	for i, e := range b.dc {
		index[e.Name], w.supplyOf[i] = i, -1
	}
	for s, supply := range supplies {
		if !(supply.Low <= supply.High) || !finite(supply.High-supply.Low) || !(supply.Slew >= 0) {
			return nil, input.Errorf("", 0, "the supply of %s has a range of %g V to %g V and a slew limit of %g V/s",
				strings.Join(supply.Electrodes, ", "), supply.Low, supply.High, supply.Slew)
		}
		for _, name := range supply.Electrodes {
			i, ok := index[name]
			if !ok {
				_, err := b.trap.Index(name)
				return nil, err
			}
			if w.supplyOf[i] >= 0 {
				return nil, input.Errorf("", 0, "electrode %s is on two supplies", name)
			}
			w.supplyOf[i] = s
		}
		step := math.Inf(1)
		if supply.Slew > 0 && period > 0 {
			step = supply.Slew * period
		}
		w.low, w.high = append(w.low, supply.Low), append(w.high, supply.High)
		w.limits = append(w.limits, lsq.Limits{Low: supply.Low, High: supply.High, Step: step})
	}
	for i, s := range w.supplyOf {
		if s < 0 {
			return nil, input.Errorf("", 0, "electrode %s is on no supply", b.dc[i].Name)
		}
	}
	if len(supplies) == 0 {
		return nil, input.Errorf("", 0, "the trap has no dc electrode to drive")
	}
	return w, nil
}
