package electrodes

// Polynomial is a potential given as a sum of terms. It is known everywhere,
// and need not obey Laplace's equation.
type Polynomial []Term

// Term is Coefficient × x^i y^j z^k volts, with Powers i, j, k and x, y, z in metres.
type Term struct {
	Powers      [3]int
	Coefficient float64
}

// DerivativesTo implements Field.
func (g Polynomial) DerivativesTo(dst *Derivatives, p [3]float64, order Order) error {
	*dst = Derivatives{}
	for _, t := range g {
		var d [3][4]float64 // d[axis][n] is the nth derivative of that axis's factor
		for axis, power := range t.Powers {
			falling := 1.0
			for n := 0; n <= min(int(order), power); n++ {
				v := falling
				for range power - n {
					v *= p[axis]
				}
				d[axis][n] = v
				falling *= float64(power - n)
			}
		}
		var n [3]int
		value := func() float64 { return t.Coefficient * d[0][n[0]] * d[1][n[1]] * d[2][n[2]] }
		dst.Potential += value()
		for i := 0; i < 3 && order >= Gradient; i++ {
			n[i]++
			dst.Gradient[i] += value()
			for j := 0; j < 3 && order >= Hessian; j++ {
				n[j]++
				dst.Hessian[i][j] += value()
				for k := 0; k < 3 && order >= Third; k++ {
					n[k]++
					dst.Third[i][j][k] += value()
					n[k]--
				}
				n[j]--
			}
			n[i]--
		}
	}
	return nil
}
