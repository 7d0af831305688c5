package dac

import (
	"math"
	"regexp"

	"ionglide/internal/units"
)

// QDAC2 is the QDevil QDAC-II.
const QDAC2 Model = "qdac2"

// What a QDAC-II can do.
const (
	qdacChannels = 24
	qdacMaxDwell = 36000 // seconds
	qdacMaxBits  = 20
)

var qdacTrigger = regexp.MustCompile(`^(|bus|ext[1-4]|int([1-9]|1[0-4]))$`)

func init() {
	register(&description{
		rank:     2,
		defaults: Spec{Model: QDAC2, Period: 2e-6, Bits: qdacMaxBits, Low: -10, High: 10, Memory: 65536},
		keys:     []string{"trigger"},
		validate: validateQDAC2,
		channels: func(Spec, int) []int { return span(1, qdacChannels) },
	})
}

func validateQDAC2(s Spec) error {
	micros := s.Period * 1e6
	switch {
	case math.Round(micros) < 2 || s.Period > qdacMaxDwell || math.Abs(math.Round(micros)/micros-1) > periodRounding:
		return specError("sample_period", "a QDAC-II list steps every whole number of microseconds from 2 us to %d s, not every %s",
			qdacMaxDwell, units.Format(s.Period, units.Second))
	case s.Bits > qdacMaxBits:
		return specError("bits", "a QDAC-II list is taken to resolve at most %d bits, not %d", qdacMaxBits, s.Bits)
	case s.Low != -s.High || s.High != 10 && s.High != 2:
		return specError("range", "a QDAC-II spans -10 V to 10 V, or -2 V to 2 V; describe an amplifier with the gain in dac.channels")
	case !qdacTrigger.MatchString(s.Trigger):
		return specError("trigger", "%q is not int1 to int14, ext1 to ext4, or bus", s.Trigger)
	}
	return nil
}
