package stl

import "math"

// Parts returns the connected part of each triangle, and how many there are. Parts are
// numbered from 0 in the file's order. Triangles that share a corner are connected.
func (m *Model) Parts() (parts []int, count int) {
	// Corners are compared as float32, and on a grid that hides what a CAD program leaves of a zero.
	const ofSize = 1e-9
	size := math.SmallestNonzeroFloat32
	for _, t := range m.Triangles {
		for _, p := range t {
			size = max(size, math.Abs(p[0]), math.Abs(p[1]), math.Abs(p[2]))
		}
	}
	leader := make([]int, len(m.Triangles))
	find := func(i int) int {
		for leader[i] != i {
			leader[i], i = leader[leader[i]], leader[leader[i]]
		}
		return i
	}
	first := make(map[[3]int32]int)
	for i, t := range m.Triangles {
		leader[i] = i
		for _, p := range t {
			var key [3]int32
			for a, x := range p {
				key[a] = int32(math.Round(float64(float32(x)) / (ofSize * size)))
			}
			if j, ok := first[key]; ok {
				a, b := find(i), find(j)
				leader[max(a, b)] = min(a, b)
			} else {
				first[key] = i
			}
		}
	}
	parts = make([]int, len(leader))
	for i := range parts {
		if root := find(i); root < i {
			parts[i] = parts[root]
		} else {
			parts[i], count = count, count+1
		}
	}
	return parts, count
}
