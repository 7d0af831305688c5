package plan

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

type w = []wellAt

func TestAStopAlwaysHasTheSameCodes(t *testing.T) {
	plan := func(species string, start, end w) *Plan {
		h, r := scene{species: species, freq: 1e6, micros: 4, start: start, end: end}.build(t)
		return planned(t, h, r)
	}
	require.Equal(t, plan(ca, w{{"a", -133, 0}}, w{{"a", 17, 0}}).Last, plan(ca, w{{"a", 17, 0}}, w{{"a", -300, 0}}).First)
	require.Equal(t,
		plan(ca+ca, w{{"a", -300, 0}, {"b", 200, 0}}, w{{"a", -120, 0}, {"b", 150, 0}}).Last,
		plan(ca+ca, w{{"a", 150, 0}, {"b", -120, 0}}, w{{"a", 350, 0}, {"b", -120, 0}}).First)
}

func TestWellsWithRadialModesAndATilt(t *testing.T) {
	for _, species := range []string{ca, ca + ca} {
		ions := "ab"[:len(species)/len(ca)]
		h, r := scene{species: species, freq: 1e6, micros: 6, start: w{{ions, -140, 0}}, end: w{{ions, 100, 0}}}.build(t)
		r.Start[0].Radial, r.End[0].Radial = Radial{Freqs: [2]float64{3.6e6}, Tilt: 0.3}, Radial{Tilt: -0.6}
		p := planned(t, h, r)
		basis, err := electrodes.NewBasis(h.Trap, r.Ions[0])
		require.NoError(t, err)
		first, err := basis.Well(p.First, r.Start[0].At)
		require.NoError(t, err)
		require.InEpsilon(t, 3.6e6, first.Freqs[1], 1e-3)
		require.InDelta(t, 1, mat3.Dot(first.Axes[1], mat3.Vec{0, math.Cos(0.3), math.Sin(0.3)}), 1e-5)
		last, err := basis.Well(p.Last, r.End[0].At)
		require.NoError(t, err)
		require.InDelta(t, 1, mat3.Dot(last.Axes[1], mat3.Vec{0, math.Cos(0.6), -math.Sin(0.6)}), 1e-5)
		quanta, _ := fly(t, h, r, p)
		require.Less(t, quanta, 0.1) // the end rows are rounded, which shifts a well by nanometres

		r.Start[0].Radial.Freqs[1] = 3.7e6
		_, err = plan(t, h, r)
		require.ErrorContains(t, err, "the rf fixes the sum of their squares")
	}
}

func TestTheLabsOwnRowIsKeptAndJoinedSmoothly(t *testing.T) {
	for _, species := range []string{ca, ca + ca} {
		ions := "ab"[:len(species)/len(ca)]
		h, r := scene{species: species, freq: 1e6, micros: 6, start: w{{ions, -140, 0}}, end: w{{ions, 100, 0}}}.build(t)
		own := slices.Clone(planned(t, h, r).First)
		own[16], own[33] = 2.5, 2.5 // N17 and S17, far away
		r.First, r.Start[0].AxialFreq = own, 1.1e6
		basis, err := electrodes.NewBasis(h.Trap, r.Ions[0])
		require.NoError(t, err)
		well, err := basis.Well(own, r.Start[0].At)
		require.NoError(t, err)
		_, err = plan(t, h, r)
		require.ErrorContains(t, err, "with the voltages given")
		r.Start[0].At, r.Start[0].AxialFreq = well.Position, 0
		p := planned(t, h, r)
		require.Equal(t, own, p.Filtered.Row(0))
		require.InDeltaSlice(t, own, p.Filtered.Row(2), 0.02)
		quanta, _ := fly(t, h, r, p)
		require.Less(t, quanta, 0.1) // the end rows are rounded, which shifts a well by nanometres
	}
}

func TestTheRangeThatARefusalNamesIsTheLeast(t *testing.T) {
	s := scene{species: ca, freq: 3e6, micros: 1, volts: 1, start: w{{"a", -140, 0}}, end: w{{"a", 140, 0}}}
	refusal := func() *Refusal {
		h, r := s.build(t)
		_, err := plan(t, h, r)
		refusal, _ := errors.AsType[*Refusal](err)
		return refusal
	}
	need, err := strconv.ParseFloat(regexp.MustCompile(`±(\S+) V`).FindStringSubmatch(refusal().Reason)[1], 64)
	require.NoError(t, err)
	s.volts = 1.01 * need
	require.Nil(t, refusal())
	s.volts = 0.95 * need
	require.Equal(t, Range, refusal().Constraint)
}

func TestRefusalsNameTheCause(t *testing.T) {
	for i, c := range []struct {
		want string
		scene
	}{
		{Zigzag, scene{species: ca + ca + ca + ca + ca, freq: 2e6, start: w{{"abcde", 0, 0}}, end: w{{"abcde", 100, 0}}}},
		{WellsTooClose, scene{species: ca + ca, freq: 1e6, start: w{{"ab", 0, 0}}, end: w{{"a", -6, 0}, {"b", 6, 0}}}},
		{ModeCrossing, scene{species: ca + ca, freq: 1e6, volts: 1, start: w{{"ab", 0, 0}}, end: w{{"ba", 0, 0}}}},
		{Quartic, scene{species: ca + ca, freq: 1e6, volts: 0.5, start: w{{"ab", 0, 0}}, end: w{{"a", -140, 0}, {"b", 140, 0}}}},
	} {
		c.micros = 10
		h, r := c.build(t)
		p, err := plan(t, h, r)
		if err == nil {
			require.NotNil(t, p.Bottleneck, i)
			err = p.Bottleneck
		}
		refusal, ok := errors.AsType[*Refusal](err)
		require.True(t, ok, err)
		require.Equal(t, c.want, refusal.Constraint, err)
		t.Log(err)
	}
}
