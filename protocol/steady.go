package protocol

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/sim"
)

// The electrodes' forces on a cold ion cancel at its frequency only in their sum.
// Each alone would leave a million quanta, so gains that a fit knows to a part in
// ten thousand still leave a tenth of one. Where the trap states how well its
// gains are known, Generate makes each electrode's force cancel by itself.

// exposure is the change in one mode's final ⟨a⟩ that one sigma of one electrode's gain makes.
type exposure struct {
	electrode, mode int
	sigma           float64
	amplitude       complex128
}

func (e exposure) quanta() float64 {
	return real(e.amplitude)*real(e.amplitude) + imag(e.amplitude)*imag(e.amplitude)
}

// exposures returns those of a trial, the largest first, and the quanta that they add on average.
func (g *maker) exposures(t *trial) (list []exposure, quanta float64, err error) {
	const nudge = 1e-6 // of a gain
	var uncertain []exposure
	dc := slices.DeleteFunc(slices.Clone(g.job.Trap.Electrodes), func(e electrodes.Electrode) bool { return e.Kind != electrodes.DC })
	for i, e := range dc {
		if e.GainSigma > 0 {
			uncertain = append(uncertain, exposure{electrode: i, sigma: e.GainSigma / math.Abs(cmp.Or(e.Gain, 1))})
		}
	}
	list = make([]exposure, 3*len(uncertain))
	err = parallel.Each(len(uncertain), func(i int) error {
		e, gains := uncertain[i], make([]float64, len(dc))
		gains[e.electrode] = nudge
		r, err := g.systems[0].With(sim.Deviation{ElectrodeGains: gains}).Run(t.wave)
		if err != nil {
			return err
		}
		for e.mode = range 3 {
			e.amplitude = (r.Modes[e.mode].Amplitude - t.flights[0].Modes[e.mode].Amplitude) * complex(e.sigma/nudge, 0)
			list[3*i+e.mode] = e
		}
		return g.ctx.Err()
	})
	slices.SortStableFunc(list, func(a, b exposure) int { return cmp.Compare(b.quanta(), a.quanta()) })
	for _, e := range list {
		quanta += e.quanta()
	}
	return list, quanta, err
}

// steadied is a corrected trial with its exposures.
type steadied struct {
	*trial
	model   *model
	list    []exposure
	exposed float64 // the quanta that they add on average
}

func (s *steadied) expected() float64 { return s.cost + s.exposed }

// steady lowers the quanta that a cold trial is expected to leave under its
// trap's uncertain gains, to a hundredth of the job's ceiling if it can. Each round
// steps against the exposures, and corrects what little that does to the ion.
func (g *maker) steady(t *trial, m *model) (best *steadied, err error) {
	const (
		rounds = 5
		stride = 0.03 // of the range: the root-mean-square step of a row, before the quiet mixes shrink it
	)
	best = &steadied{trial: t, model: m}
	if best.list, best.exposed, err = g.exposures(t); err != nil {
		return nil, err
	}
	radius, failures := stride*g.span*math.Sqrt(float64(t.wave.Len())), 0
	for round := 0; round < rounds && failures < 2 && best.exposed > max(g.job.Move.Ceiling()/100, best.cost); round++ {
		next, err := g.steadier(best, radius)
		if err != nil && !ionLost(err) {
			return nil, err
		}
		if next == nil || next.expected() > best.expected() {
			radius, failures = radius/3, failures+1
			continue
		}
		slow := next.expected() > 0.7*best.expected()
		if best = next; slow {
			break
		}
	}
	return best, nil
}

// steadier takes one round. It returns nil if the step throws the ion off its
// path, as it does when the DAC is too slow to follow the mixes.
func (g *maker) steadier(s *steadied, radius float64) (next *steadied, err error) {
	const thrown = 3e3 // quanta
	w, err := g.against(s, radius)
	if err != nil {
		return nil, err
	}
	t, err := g.try(w)
	if err != nil || t.cost > thrown {
		return nil, err
	}
	next = &steadied{}
	if next.trial, next.model, err = g.correct(t); err != nil {
		return nil, err
	}
	if next.list, next.exposed, err = g.exposures(next.trial); err != nil {
		return nil, err
	}
	return next, nil
}

// against returns the waveform, at most radius volts away, that best cancels the exposures.
//
// It is worked out on the electrodes' side of the filter, among the mixes of
// channels that hardly change the force or the curvature at the ion. The ion then
// keeps its path, and an exposure is linear in its own electrode's volts.
func (g *maker) against(s *steadied, radius float64) (*dac.Waveform, error) {
	const most = 128 // exposures
	t, list, exposed := s.trial, s.list, s.exposed
	var byMode [3]float64
	for _, e := range list {
		byMode[e.mode] += e.quanta()
	}
	list = slices.DeleteFunc(slices.Clone(list), func(e exposure) bool { return byMode[e.mode] < 0.02*exposed })
	list = list[:min(most, len(list))]

	n, rows, bare := len(g.channels), t.wave.Len(), g.systems[0]
	bare.Filter = dac.Filter{}
	filtered := g.eachChannel(t.wave, func(_ int, _ *lsq.Track, u, y []float64) { copy(u[:rows-1], y) })
	f, err := bare.Record(filtered)
	if err != nil {
		return nil, err
	}
	own, err := f.Jacobian()
	if err != nil {
		return nil, err
	}
	jac, goal, mixes := lsq.NewMatrix(2*len(list), rows*n), make([]float64, 2*len(list)), make([]*mat.Dense, rows)
	for k := range rows {
		if mixes[k], err = g.quietMixes(t.flights[0], k); err != nil {
			return nil, err
		}
	}
	for i, e := range list {
		c := slices.IndexFunc(g.channels, func(c channel) bool { return slices.Contains(c.electrodes, e.electrode) })
		goal[2*i], goal[2*i+1] = -real(e.amplitude), -imag(e.amplitude)
		for k, mix := range mixes {
			for j, share := range mix.RawRowView(c) {
				floats.ScaleTo(jac.Col(k*n + j)[2*i:][:2], share*e.sigma, own.Data[(k*len(t.wave.Names)+e.electrode)*own.Rows+2*e.mode:][:2])
			}
		}
	}
	x := make([]float64, rows*n)
	lo, hi := slices.Repeat([]float64{-g.span}, len(x)), slices.Repeat([]float64{g.span}, len(x))
	// Cancelling the last few percent takes large volts, and is beyond what this linear picture foresees.
	spectrum, left := lsq.NewSpectrum(jac, goal), 0.0
	for ; left < 0.05*floats.Dot(goal, goal); radius = 0.8 * floats.Norm(x, 2) {
		g.box.Solve(x, jac, goal, nil, lo, hi, spectrum.Ridge(radius, 1e-12))
		missed := floats.ScaleTo(make([]float64, len(goal)), -1, goal)
		jac.AddMulTo(missed, x)
		left = floats.Dot(missed, missed)
	}
	w := g.eachChannel(t.wave, func(c int, track *lsq.Track, u, y []float64) {
		for k, mix := range mixes {
			y[k] += floats.Dot(mix.RawRowView(c), x[k*n:][:n])
		}
		supply := g.static.Supplies[c]
		track.Solve(u, y, lsq.Limits{Low: supply.Low, High: supply.High, Step: cmp.Or(supply.Slew*g.job.DAC.Period, math.Inf(1))})
	})
	if g.lines != nil {
		w = g.asCubics(w)
	}
	return w, nil
}

// eachChannel returns w with the samples u of each free channel as change leaves
// them. change is also given the filter's output y in the middle of each sample.
func (g *maker) eachChannel(w *dac.Waveform, change func(c int, track *lsq.Track, u, y []float64)) *dac.Waveform {
	w, rows := w.Clone(), w.Len()
	horizon := rows + int(min(g.filter.Settling(1e-4)/w.Period, float64(4*rows)))
	track, u, y := lsq.NewTrack(g.filter, w.Period, rows, horizon, 1e-4), make([]float64, rows), make([]float64, horizon)
	for c, ch := range g.channels {
		if ch.held() {
			continue
		}
		for k := range u {
			u[k] = w.Row(k)[ch.electrodes[0]]
		}
		track.OutputTo(y, u)
		change(c, track, u, y)
		for k, v := range u {
			for _, e := range ch.electrodes {
				w.Row(k)[e] = v
			}
		}
	}
	return w
}

// quietMixes returns the matrix that takes any volts on the channels during row
// k to the part of them that the ion hardly feels. It fades towards the end rows.
func (g *maker) quietMixes(f *sim.Flight, k int) (*mat.Dense, error) {
	const shift, bend = 3e-7, 0.01 // the well's shift in metres, and the relative change of M, that count as much as a volt
	var local electrodes.Local
	at := f.At(min(f.Index((float64(k)+0.5)*g.job.DAC.Period), f.Len()-1))
	if err := g.basis.LocalTo(&local, at.Position, electrodes.Hessian); err != nil {
		return nil, err
	}
	stiff, axes := mat3.Eigen(at.M)
	for i, v := range stiff {
		stiff[i] = max(math.Abs(v), omegaSquared(min(f.Initial.Freqs[0], f.Final.Freqs[0]))) * g.job.Ion.Mass / g.job.Ion.Charge
	}
	n := len(g.channels)
	felt, free := mat.NewDense(n, 9, nil), make([]float64, n)
	for c, ch := range g.channels {
		if ch.held() {
			continue
		}
		free[c] = math.Sin(math.Pi * float64(k) / float64(g.job.rows()-1))
		row := felt.RawRowView(c)
		for _, e := range ch.electrodes {
			force, curvature := mat3.MulVec(axes, local.DC[e].Gradient), mat3.InFrame(axes, local.DC[e].Hessian)
			for i, v := range force {
				row[i] += v / (stiff[i] * shift)
			}
			for r, p := range mat3.Entries {
				row[3+r] += curvature[p[0]][p[1]] / (math.Sqrt(stiff[p[0]]*stiff[p[1]]) * bend)
			}
		}
	}
	var (
		svd   mat.SVD
		mixes mat.Dense
	)
	quiet := mat.DenseCopyOf(mat.NewDiagDense(n, slices.Repeat([]float64{1}, n)))
	if svd.Factorize(felt, mat.SVDThinU) {
		svd.UTo(&mixes)
		for i, size := range svd.Values(nil) {
			quiet.RankOne(quiet, 1/math.Hypot(1, size)-1, mixes.ColView(i), mixes.ColView(i))
		}
	}
	for c, share := range free {
		floats.Scale(share, quiet.RawRowView(c))
	}
	return quiet, nil
}
