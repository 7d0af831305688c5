package cluster

import (
	"cmp"
	"math"
	"slices"

	"ionglide/electrodes/bem/internal/kernel"
)

// Tree orders a list of boxes so that each node holds a run of them.
type Tree struct {
	Root  *Node
	Order []int // the index, in the list given, of the box at each place
}

// Node holds the places from Lo to Hi-1. Lo is a multiple of kernel.Lanes.
type Node struct {
	Box         Box
	Lo, Hi      int
	Left, Right *Node // nil in a leaf
}

// Len returns the number of boxes in the node.
func (n *Node) Len() int { return n.Hi - n.Lo }

type item struct {
	index int
	faces [6]float64
}

// New returns a tree over at least one box, with at most leaf of them in a leaf.
// The leaf is at least kernel.Lanes.
func New(boxes []Box, leaf int) *Tree {
	items := make([]item, len(boxes))
	for i, b := range boxes {
		items[i] = item{i, [6]float64{b.Lo.X, b.Lo.Y, b.Lo.Z, b.Hi.X, b.Hi.Y, b.Hi.Z}}
	}
	var build func(lo, hi int) *Node
	build = func(lo, hi int) *Node {
		n := &Node{Box: boxes[items[lo].index], Lo: lo, Hi: hi}
		if hi-lo <= leaf {
			for _, it := range items[lo:hi] {
				n.Box = n.Box.Union(boxes[it.index])
			}
			return n
		}
		mid := lo + divide(items[lo:hi])
		n.Left, n.Right = build(lo, mid), build(mid, hi)
		n.Box = n.Left.Box.Union(n.Right.Box)
		return n
	}
	t := &Tree{Root: build(0, len(items)), Order: make([]int, len(items))}
	for i, it := range items {
		t.Order[i] = it.index
	}
	return t
}

// divide moves the lower half of the items to the front, and returns its length.
// It halves the range of whichever of the six faces varies most, which also parts
// long boxes from short ones.
func divide(items []item) int {
	lo, hi := items[0].faces, items[0].faces
	for i := range items {
		for f, x := range &items[i].faces {
			lo[f], hi[f] = min(lo[f], x), max(hi[f], x)
		}
	}
	face := 0
	for f := range lo {
		if hi[f]-lo[f] > hi[face]-lo[face] {
			face = f
		}
	}
	below := 0
	for i := range items {
		if items[i].faces[face] < (lo[face]+hi[face])/2 {
			below++
		}
	}
	const lanes, leastShare = kernel.Lanes, 16 // a half keeps a sixteenth, which bounds the depth
	n := len(items)
	below = min(max(below, n/leastShare), n-n/leastShare)
	below = lanes * min(max(1, (below+lanes/2)/lanes), (n-1)/lanes)
	partition(items, face, below)
	return below
}

// partition puts the k lowest items first. Ties go by the other faces, which keeps neighbours together.
func partition(items []item, face, k int) {
	compare := func(a, b *item) int {
		if a.faces[face] != b.faces[face] {
			return cmp.Compare(a.faces[face], b.faces[face])
		}
		return slices.Compare(a.faces[:], b.faces[:])
	}
	for lo, hi := 0, len(items)-1; lo < hi; {
		pivot, i, j := items[(lo+hi)/2], lo, hi
		for i <= j {
			for compare(&items[i], &pivot) < 0 {
				i++
			}
			for compare(&items[j], &pivot) > 0 {
				j--
			}
			if i <= j {
				items[i], items[j] = items[j], items[i]
				i, j = i+1, j-1
			}
		}
		if k <= j {
			hi = j
		} else if lo = i; k < i {
			return
		}
	}
}

// Search visits the index of each box in the leaves that enter leads to.
func (t *Tree) Search(enter func(*Box) bool, visit func(index int)) {
	var walk func(n *Node)
	walk = func(n *Node) {
		switch {
		case !enter(&n.Box):
		case n.Left != nil:
			walk(n.Left)
			walk(n.Right)
		default:
			for _, index := range t.Order[n.Lo:n.Hi] {
				visit(index)
			}
		}
	}
	walk(t.Root)
}

// Least returns the least distance(index), or limit if none is less. No distance
// may be below that between from and the box of that index.
func (t *Tree) Least(from Box, limit float64, distance func(index int) float64) float64 {
	var walk func(n *Node, d float64)
	walk = func(n *Node, d float64) {
		if d >= limit {
			return
		}
		if n.Left == nil {
			for _, index := range t.Order[n.Lo:n.Hi] {
				limit = math.Min(limit, distance(index))
			}
			return
		}
		a, b, da, db := n.Left, n.Right, from.Distance(&n.Left.Box), from.Distance(&n.Right.Box)
		if db < da {
			a, b, da, db = b, a, db, da
		}
		walk(a, da)
		walk(b, db)
	}
	walk(t.Root, 0)
	return limit
}

// Cover returns the largest nodes under n that hold at most size boxes or are leaves, in order.
func (n *Node) Cover(size int) []*Node {
	if n.Len() <= size || n.Left == nil {
		return []*Node{n}
	}
	return append(n.Left.Cover(size), n.Right.Cover(size)...)
}
