package sim

import (
	"context"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
)

// ground is the coldest state of a row that is held for ever, at one moment.
// The secular part of solution 2m is then a pure displacement along mode m.
type ground struct {
	state   state
	time    float64
	volts   []float64
	crystal *electrodes.Crystal // mean positions, and secular modes
	// normal is the crystal in the pseudopotential.
	normal *electrodes.Crystal
	// period is a time after which the fields repeat, and in which no mode turns by a whole cycle.
	period      float64
	micromotion float64 // the largest amplitude, in metres
	// meanSquare is, by mode, the sum of the squares of its two solutions over a period: 1/ω without micromotion.
	meanSquare []float64
}

// reference is the kind of modes in which quanta are counted.
type reference interface {
	// groundState finds the ground state at time t near a crystal of the pseudopotential.
	groundState(ctx context.Context, m *model, normal *electrodes.Crystal, volts []float64, t float64) (*ground, error)
}

// normalModes are those of a potential that does not oscillate.
type normalModes struct{}

func (normalModes) groundState(_ context.Context, m *model, c *electrodes.Crystal, volts []float64, t float64) (*ground, error) {
	g := m.normalGround(c)
	g.time, g.volts = t, volts
	return g, nil
}

func (m *model) normalGround(c *electrodes.Crystal) *ground {
	g := &ground{state: newState(len(m.ions)), crystal: c, normal: c}
	for a, mode := range c.Modes {
		omega := 2 * math.Pi * mode.Freq
		g.period, g.meanSquare = modePhase/omega, append(g.meanSquare, 1/omega)
		for i, share := range mode.Vector {
			*g.state.position(i) = c.Positions[i]
			for k, v := range share {
				v *= math.Sqrt(m.mass() / m.ions[i].Mass)
				at := (3*i+k)*m.width() + 2*a
				g.state.x[at], g.state.v[at+1] = v/math.Sqrt(omega), v*math.Sqrt(omega)
			}
		}
	}
	return g
}

// age turns each mode on by its phase in a time t.
func (g *ground) age(t float64) {
	for i, mode := range g.crystal.Modes {
		g.state.turn(i, 2*math.Pi*mode.Freq*t)
	}
}

// lapSteps divides a period. It is more than a flight takes, so that means and extents can be read from the steps.
const lapSteps = 24

// lap returns a player that is about to go through g's period in lapSteps steps or more, from state s.
func (m *model) lap(g *ground, s state) (*player, error) {
	w := &dac.Waveform{Names: m.system.Trap.Names(), Period: g.period, Volts: g.volts}
	p, err := newPlayer(m.unfiltered(), w, s, g.time)
	if err == nil {
		p.row, p.hold = 0, hold{start: g.time, h: g.period / lapSteps, n: lapSteps}
	}
	return p, err
}
