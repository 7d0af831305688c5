package edges

import (
	"cmp"
	"math"
	"slices"

	"ionglide/internal/taylor"
)

// Edge ends at (X, Y) and runs along the unit vector (TX, TY), with the electrode on its left.
type Edge struct{ X, Y, TX, TY float64 }

// Ring is a closed outline: each edge starts where the one before it ends.
type Ring []Edge

// Source is a ring at some voltage, and the row of the result to which it adds.
type Source struct {
	Ring  Ring
	Volts float64
	Row   int
}

// Set is a list of sources, laid out for evaluating all at once. It is safe for concurrent use.
type Set struct {
	sources []Source
	rows    int
	blocks  []block
	steps   []step // those of each block in turn
}

// lanes is the number of float64 in the widest vector.
const lanes = 8

// A block is up to eight chains of consecutive edges, one in each lane. Along a
// chain each vertex costs one square root, and a small electrode is one chain,
// so its sums never cross lanes. The kernel knows this layout through go_asm.h.
type block struct {
	x, y   [lanes]float64 // where each chain starts
	weight [lanes]float64 // volts over 2π
	offset [lanes]int     // of the row in the result, in bytes
	steps  int            // the edges of the longest chain
	pairs  int            // of lanes that are in use
	_      [lanes - 2]int // keeps the next block on a cache line
}

// A step is one edge of each chain. A chain that has ended has no direction, and so adds nothing.
type step struct{ x, y, tx, ty [lanes]float64 }

// NewSet returns the set of the sources, which it keeps.
func NewSet(sources []Source) *Set {
	s := &Set{sources: sources}
	for _, source := range sources {
		s.rows = max(s.rows, source.Row+1)
	}
	if kernel == portable {
		return s
	}
	chains := split(sources, bestLength(sources))
	slices.SortStableFunc(chains, func(a, b chain) int { return cmp.Compare(len(b.edges), len(a.edges)) })
	for group := range slices.Chunk(chains, lanes) {
		s.addBlock(group)
	}
	return s
}

// AddTo adds each source's derivatives at p, which is above the plane, to its row
// of dst, a flat list of taylor.Cubic. The third derivatives are left alone unless
// third is set. It panics if dst lacks a row.
func (s *Set) AddTo(dst []float64, p *[3]float64, third bool) {
	if len(dst) < s.rows*taylor.Size {
		panic("edges: too few rows")
	}
	if len(s.blocks) > 0 {
		s.addVectors(kernel, dst, p, third)
	} else {
		s.addPortable(dst, p, third)
	}
}

// instructions names a version of the kernel. A processor that runs one runs those before it.
type instructions int

const (
	portable instructions = iota
	avx2
	avx512
)

// chain is a run of one source's edges.
type chain struct {
	source *Source
	before Edge
	edges  []Edge
}

// split cuts each ring evenly into the fewest chains of at most length edges.
func split(sources []Source, length int) (chains []chain) {
	for i := range sources {
		ring := sources[i].Ring
		n, parts := len(ring), (len(ring)+length-1)/length
		for k := range parts {
			lo, hi := k*n/parts, (k+1)*n/parts
			chains = append(chains, chain{&sources[i], ring[(lo+n-1)%n], ring[lo:hi]})
		}
	}
	return chains
}

// bestLength returns the limit on a chain's length that leaves the least work.
// Short chains fill the lanes, and long ones have less to set up and store.
func bestLength(sources []Source) (best int) {
	const (
		overhead = 2  // of a block, in steps, as measured
		longest  = 64 // beyond it the overhead is under 3%
	)
	least := math.MaxInt
	for length := 1; length <= longest; length += 1 + length/8 {
		var count [longest + 1]int // of the chains of each length
		for _, s := range sources {
			n, parts := len(s.Ring), (len(s.Ring)+length-1)/length
			count[n/parts] += parts - n%parts
			count[(n+parts-1)/parts] += n % parts
		}
		work, free := 0, 0
		for steps := length; steps > 0; steps-- {
			for free -= count[steps]; free < 0; free += lanes {
				work += steps + overhead
			}
		}
		if work < least {
			best, least = length, work
		}
	}
	return best
}

// addBlock appends chains, of which the first is the longest.
func (s *Set) addBlock(chains []chain) {
	const rowBytes = 8 * taylor.Size
	b := block{steps: len(chains[0].edges), pairs: (len(chains) + 1) / 2}
	s.steps = append(s.steps, make([]step, b.steps)...)
	steps := s.steps[len(s.steps)-b.steps:]
	for lane, c := range chains {
		b.x[lane], b.y[lane] = c.before.X, c.before.Y
		b.weight[lane], b.offset[lane] = c.source.Volts/(2*math.Pi), c.source.Row*rowBytes
		for i, e := range c.edges {
			t := &steps[i]
			t.x[lane], t.y[lane], t.tx[lane], t.ty[lane] = e.X, e.Y, e.TX, e.TY
		}
	}
	s.blocks = append(s.blocks, b)
}
