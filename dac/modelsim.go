package dac

import (
	"maps"
	"slices"
)

// Sim is the simulated DAC.
const Sim Model = "sim"

// simMaxChannel is far above any real rack, and catches a mistyped number.
const simMaxChannel = 1<<16 - 1

func init() {
	register(&description{
		defaults: Spec{Model: Sim, Bits: 16},
		// It stands in for any instrument, so it lets their keys be.
		keys:         slices.Collect(maps.Keys(Spec{}.optionKeys())),
		channels:     func(_ Spec, wanted int) []int { return span(0, wanted) },
		checkChannel: func(_ Spec, c Channel) error { return checkChannelRange(c, 0, simMaxChannel) },
	})
}
