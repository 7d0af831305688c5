package electrodes

import (
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
	"ionglide/internal/matn"
)

func normalModes(m *mat.SymDense) []CrystalMode {
	values, vectors := matn.Eigen(m)
	modes := make([]CrystalMode, len(values))
	for i, v := range values {
		modes[i] = CrystalMode{Freq: math.Sqrt(v) / (2 * math.Pi), Vector: matn.Points(vectors.RawRowView(i))}
	}
	return modes
}

// wellModes returns the named modes of one well's ions, with all others held still.
func wellModes(m *mat.SymDense, well int, ions []int, axes mat3.Mat) []CrystalMode {
	var (
		own    mat.SymDense
		places []int
	)
	for _, i := range ions {
		places = append(places, 3*i, 3*i+1, 3*i+2)
	}
	own.SubsetSym(m, places)
	modes, n := normalModes(&own), len(ions)
	// Each axis has n places for the modes that move most along it.
	place := bestMatches(3*n, func(i, j int) (share float64) {
		for _, v := range modes[i].Vector {
			share += math.Pow(mat3.Dot(v, axes[j/n]), 2)
		}
		return share
	})
	letter := bestMatches(3, func(i, j int) float64 { return math.Abs(axes[i][j]) })
	var seen [3]int
	for i, mode := range modes {
		axis := place[i] / n
		everyIon := make([][3]float64, m.SymmetricDim()/3)
		for k, ion := range ions {
			everyIon[ion] = mode.Vector[k]
		}
		modes[i] = CrystalMode{mode.Freq, everyIon, modeName(axis > 0, "xyz"[letter[axis]], seen[axis], n), well}
		seen[axis]++
	}
	return modes
}

// modeName names the mode of n ions that has the given rank, from the lowest,
// among those along its axis. Repulsion raises the axial modes above the one in
// which the ions move in phase, and lowers the radial ones below it.
func modeName(radial bool, letter byte, rank, n int) string {
	family, names, nodes := "axial", []string{"centre-of-mass", "stretch"}, rank
	if radial {
		family, names[1], nodes = "radial "+string(letter), "rocking", n-1-rank
	}
	switch {
	case n == 1:
		return family
	case nodes < len(names):
		return family + " " + names[nodes]
	case radial && rank == 0:
		return family + " zigzag"
	}
	return family + " " + strconv.Itoa(nodes+1)
}

// bestMatches pairs each i below n with a j of its own, the highest scores first.
func bestMatches(n int, score func(i, j int) float64) []int {
	scores := make([]float64, n*n)
	for k := range scores {
		scores[k] = score(k/n, k%n)
	}
	matches := make([]int, n)
	for range n {
		best := max(0, slices.Index(scores, slices.Max(scores)))
		i, j := best/n, best%n
		matches[i] = j
		for k := range n {
			scores[i*n+k], scores[k*n+j] = math.Inf(-1), math.Inf(-1)
		}
	}
	return matches
}
