package diabatic

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/invariant"
	"ionglide/protocol/internal/spline"
)

// shape is a first guess at a split, and the splines that change it. Each knot has an
// unknown for the ions' centre, one for half of their gap, and one for each pattern of volts.
type shape struct {
	*axis
	length      float64 // in seconds; the rest of the duration is spent together
	rate        float64 // at which the gap grows, in 1/s
	leave, stop float64 // the times between which the ions cruise
	knots       int     // intervals
	division    int     // the steps in each
	patterns    [][]float64
	guess       spline.Table // of the volts
	scales      []float64    // by knot, the metres of a unit of the paths' unknowns
}

const (
	// fixedKnots at either end have no unknowns, so that the ends stay at rest.
	fixedKnots = 3
	// pathUnknowns come first in a knot.
	pathUnknowns = 2
)

// newShape lays the flight late, since errors are cancelled most cheaply before it amplifies them.
func newShape(a *axis) (*shape, error) {
	const (
		speed       = 0.18 // reaches in a radian: a faster flight has stronger errors, and a slower one more time for a tilt
		settling    = 12   // growth times, in which the last of the cruise fades to a nanometre
		before      = 0.4  // the least share of the time that comes before the flight
		longestWait = 10   // periods before the flight; more gain little and cost time
		perPeriod   = 7    // knots: enough for the stretch mode's squeezing, at 3.5 times the axial frequency
		turn        = 0.95 // radians of the fastest mode in a step; its phase then errs by 2e-5 of itself
		wiggle      = 0.15 // of half the gap, that is worth a volt
	)
	period, cruise := 2*math.Pi/a.omega, (a.ends[1].gap()-a.ends[0].gap())/(2*speed*a.omega*a.Reach)
	flight := cruise + settling/a.omega
	haste := max(1, flight/((1-before)*a.Duration))
	s := &shape{axis: a, length: min(a.Duration, flight+longestWait*period), rate: haste * a.omega, patterns: a.patterns()}
	s.stop = s.length - settling/s.rate
	s.leave, s.knots = s.stop-cruise/haste, int(perPeriod*haste*s.length/period)
	between := s.length / float64(s.knots)
	// Beyond these the well cannot be turned over in time, the DAC cannot follow the knots, or the search is hopeless or takes minutes.
	if !(haste < 2) || between < 2*a.Period || s.unknowns() < 2*fixedRows || s.knots > 300 {
		return nil, ErrUnsuited
	}
	s.division = max(4, int(math.Ceil(s.fastest()*between/turn)))
	for k := range s.knots + 1 {
		s.scales = append(s.scales, wiggle/(2/s.guessed(float64(k)/float64(s.knots)).gap()+6/a.Reach))
	}
	guess := make([][]float64, s.steps()+1)
	for k := range guess {
		guess[k] = s.guessVolts(s.guessed(float64(k) / float64(s.steps())))
	}
	s.guess = spline.Interpolating(guess)
	return s, nil
}

func (s *shape) steps() int    { return s.division * s.knots }
func (s *shape) perKnot() int  { return pathUnknowns + len(s.patterns) }
func (s *shape) unknowns() int { return (s.knots + 1 - 2*fixedKnots) * s.perKnot() }

// guessed returns the first guess at the paths, at a fraction tau of the length. The gap grows
// exponentially, as it would on a harmonic hill, up to a steady speed. The centre moves gently throughout.
func (s *shape) guessed(tau float64) (m motion) {
	const nudge = 1e-3 // growth times
	t, h := tau*s.length, nudge/s.rate
	first, last, f := s.spread(0), s.spread(s.length), s.spread(t)
	ddf := (s.spread(t-h) - 2*f + s.spread(t+h)) / (h * h)
	moved, _, ddMoved := invariant.Quintic(tau)
	from, to := s.ends[0], s.ends[1]
	way, parting := (to.place[0]+to.place[1]-from.place[0]-from.place[1])/2, (to.gap()-from.gap())/2
	m.tau, m.parted = tau, (f-first)/(last-first)
	for i, side := range sides {
		m.place[i] = from.place[i] + moved*way + side*m.parted*parting
		m.acceleration[i] = ddMoved*way/(s.length*s.length) + side*parting*ddf/(last-first)
	}
	return m
}

// spread returns about the gap at a time. It joins that of the first well as the ions' repulsion does, by cubes.
func (s *shape) spread(t float64) float64 {
	ramp := func(u float64) float64 { return max(0, u) + math.Log1p(math.Exp(-math.Abs(u))) }
	share := (ramp(s.rate*(t-s.leave)) - ramp(s.rate*(t-s.stop))) / (s.rate * (s.stop - s.leave))
	return math.Cbrt(math.Pow(s.ends[0].gap(), 3) + math.Pow(share*s.ends[1].gap(), 3))
}

// sides is the direction in which each ion leaves.
var sides = [2]float64{-1, 1}

// guessVolts keeps the well harmonic while the ions are close, and gives each its last curvature once they are a reach from the middle.
func (s *shape) guessVolts(m motion) []float64 {
	const tolerance = 0.1 // of the axial curvature
	harmonic := func(m motion) float64 {
		return (m.acceleration[1] - m.acceleration[0] - (s.push[1]-s.push[0])/(m.gap()*m.gap())) / m.gap()
	}
	from, to, c := s.ends[0], s.ends[1], s.hold(m)
	own, _, _ := invariant.Quintic(max(0, min(1, (m.gap()-from.gap())/(min(2*s.Reach, to.gap())-from.gap()))))
	for i, q := range m.place {
		goal := (1-own)*(s.stiffness(from, i)+harmonic(m)-harmonic(from)) + own*s.stiffness(to, i)
		c.add(s.stiffnesses(i, q), i, 1/(tolerance*s.omega*s.omega), goal)
	}
	near := floats.ScaleTo(make([]float64, s.supplies()), 1-m.parted, from.near)
	floats.AddScaled(near, m.parted, to.near)
	return c.volts(near)
}

// terms calls add for each knot with unknowns that counts at tau: with the place of its first, the weight of
// its patterns, and those of the paths' unknowns in a place and in an acceleration.
func (s *shape) terms(tau float64, add func(first int, volts, place, acceleration float64)) {
	spline.Terms(s.knots, tau, func(k int, w, _, ddw float64) {
		if k >= fixedKnots && k <= s.knots-fixedKnots {
			add((k-fixedKnots)*s.perKnot(), w, w*s.scales[k], ddw*s.scales[k]/(s.length*s.length))
		}
	})
}

// motion returns the guess with the changes x.
func (s *shape) motion(x []float64, tau float64) motion {
	m, amounts := s.guessed(tau), make([]float64, len(s.patterns))
	s.terms(tau, func(first int, volts, place, acceleration float64) {
		for i, side := range sides {
			shift := x[first] + side*x[first+1]
			m.place[i], m.acceleration[i] = m.place[i]+place*shift, m.acceleration[i]+acceleration*shift
		}
		floats.AddScaled(amounts, volts, x[first+pathUnknowns:][:len(amounts)])
	})
	m.near = s.guess.AddTo(nil, 1, tau)
	for p, amount := range amounts {
		floats.AddScaled(m.near, amount, s.patterns[p])
	}
	return m
}

// bounds returns the most that each unknown may be, with either sign.
func (s *shape) bounds() []float64 {
	const (
		path  = 6    // three quarters of the gap, so that the ions never meet
		share = 0.15 // of the range; more than that the filter's compensation would not leave
	)
	most, span := make([]float64, s.unknowns()), floats.Max(floats.SubTo(make([]float64, s.supplies()), s.High, s.Low))
	for j := range most {
		if most[j] = share * span; j%s.perKnot() < pathUnknowns {
			most[j] = path
		}
	}
	return most
}
