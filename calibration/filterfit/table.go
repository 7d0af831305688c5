package filterfit

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/BurntSushi/toml"

	"ionglide/internal/units"
)

// Table returns the filter as a job file has it: for one electrode or, given "", for all.
func (r *Result) Table(electrode string) string {
	quote := func(freq float64) string {
		symbol, unit := units.Display(freq, units.Hertz)
		return strconv.Quote(fmt.Sprintf("%.6g %s", freq/unit, symbol))
	}
	table := "[filter]\n"
	if electrode != "" {
		table = fmt.Sprintf("[%s]\n", toml.Key{"filter", "electrodes", electrode})
	}
	var poles []string
	for _, p := range r.Filter.Poles {
		poles = append(poles, quote(p))
	}
	if poles != nil {
		table += fmt.Sprintf("poles = [%s]\n", strings.Join(poles, ", "))
	}
	if b := r.Filter.Butterworth; b.Order > 0 {
		table += fmt.Sprintf("butterworth = { order = %d, cutoff = %s }\n", b.Order, quote(b.Cutoff))
	}
	return table + fmt.Sprintf("cutoff_sigma = %.2g\n", r.CutoffSigma)
}
