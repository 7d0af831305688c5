package outcome

import (
	"fmt"
	"slices"
	"strings"

	"ionglide/internal/units"
	"ionglide/sim"
)

// Setting is one figure of an apparatus.
type Setting struct {
	Key   string  // as in a job's [lab]
	Value float64 // in SI; the largest, if it differs between the electrodes
	unit  string
}

// Apparatus lists the errors and noise of a lab.
func Apparatus(lab sim.Lab) (list []Setting) {
	for _, e := range lab.Errors {
		i := slices.IndexFunc(list, func(s Setting) bool { return s.Key == string(e.Source) })
		if i < 0 {
			i, list = len(list), append(list, Setting{Key: string(e.Source), unit: e.Source.Unit()})
		}
		list[i].Value = max(list[i].Value, e.Sigma)
	}
	list = append(list, Setting{"nonlinearity", lab.Nonlinearity, "codes"}, Setting{"noise_density", lab.NoiseDensity, "V/√Hz"})
	if h := lab.Heating; h.Rate > 0 {
		list = append(list, Setting{"heating_rate", h.Rate, "/s"}, Setting{"heating_frequency", h.Freq, "Hz"}, Setting{"heating_exponent", h.Exponent, " "})
	}
	return slices.DeleteFunc(list, func(s Setting) bool { return s.Value == 0 && s.Key != "heating_exponent" })
}

func (s Setting) String() string {
	if s.unit == "" {
		return fmt.Sprintf("%s %.3g%%", s.Key, 100*s.Value)
	}
	if d, ok := units.WithUnit(s.unit); ok {
		return s.Key + " " + units.Format(s.Value, d)
	}
	return strings.TrimSpace(fmt.Sprintf("%s %.3g %s", s.Key, s.Value, s.unit))
}

// Advice returns the one measurement or change that would help a budget most, or "" if it is empty.
func Advice(b *sim.Budget) string {
	if len(b.Shares) == 0 {
		return ""
	}
	return b.Shares[0].Advice
}

// ShownShares returns the shares that are worth a line: the largest, and all others of at least a thousandth of the total.
func ShownShares(b *sim.Budget) []sim.Share {
	if i := slices.IndexFunc(b.Shares, func(s sim.Share) bool { return s.Nbar < b.Nbar/1000 }); i > 0 {
		return b.Shares[:i]
	}
	return b.Shares
}
