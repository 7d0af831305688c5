package kernel

import "math"

// potential is the closed form: the sum over the edges of d ln((R0+R1+L)/(R0+R1-L)),
// less |z| times the solid angle. Here d is the distance in the plane to the edge's
// line, L its length, and R0 and R1 the distances to its ends. Half the solid angle
// of each of two triangles is the argument of a complex number, so one arctangent serves.
func (p *Pack) potential(lane int, px, py, pz float64) float64 {
	lane &= Lanes - 1 // spares the bounds checks
	px, py, pz = px-p.origin[0][lane], py-p.origin[1][lane], pz-p.origin[2][lane]
	along := func(a int) float64 { return px*p.axes[a][0][lane] + py*p.axes[a][1][lane] + pz*p.axes[a][2][lane] }
	u, v, z := along(0), along(1), math.Abs(along(2))
	var x, y, r [4]float64
	for i := range r {
		x[i], y[i] = p.corner[i][0][lane]-u, p.corner[i][1][lane]-v
		r[i] = math.Sqrt(x[i]*x[i] + y[i]*y[i] + z*z)
	}
	sum := 0.0
	for i := range r {
		if length := p.length[i][lane]; length > 0 {
			d := x[i]*p.tangent[i][1][lane] - y[i]*p.tangent[i][0][lane]
			if ends := r[i] + r[(i+1)%4]; length < smallArgument*ends {
				t := length / ends
				sum += 2 * d * t * series(t*t)
			} else {
				sum += d * math.Log((ends+length)/max(ends-length, tiny))
			}
		}
	}
	if z > 0 {
		dot := func(i, j int) float64 { return x[i]*x[j] + y[i]*y[j] + z*z }
		half := func(k int, twice float64) complex128 {
			return complex((r[0]*r[2]+dot(0, 2))*r[k]+dot(0, k)*r[2]+dot(2, k)*r[0], z*twice)
		}
		both := half(1, p.twice[0][lane]) * half(3, p.twice[1][lane])
		if im := math.Abs(imag(both)); im < smallArgument*real(both) {
			t := im / real(both)
			sum -= 2 * z * t * series(-t*t)
		} else {
			sum -= 2 * z * math.Atan2(im, real(both))
		}
	}
	return sum * p.density[lane]
}

// smallArgument is the greatest t for which t series(t²) is atanh t, and t series(-t²) is atan t, to round-off.
const smallArgument = 0.1

func series(s float64) float64 {
	s2 := s * s
	return 1 + s*(1.0/3) + s2*(1.0/5+s*(1.0/7)) + s2*s2*(1.0/9+s*(1.0/11)+s2*(1.0/13))
}

func potentialsPortable(dst []float64, p *Pack, lane int, at Points) {
	for i := range dst {
		dst[i] = p.potential(lane, at.X[i], at.Y[i], at.Z[i])
	}
}

func integralsPortable(dst []float64, packs []Pack, nodes []Node) {
	for i := range dst {
		sum := 0.0
		for _, n := range nodes {
			sum += n.Weight * packs[i/Lanes].potential(i%Lanes, n.At.X, n.At.Y, n.At.Z)
		}
		dst[i] = sum
	}
}

func combinePortable(dst, coefs, rows []float64) {
	for k, c := range coefs {
		for i, v := range rows[k*len(dst):][:len(dst)] {
			dst[i] += c * v
		}
	}
}

// mulAddPortable takes half a Row at a time, so that the sums stay in registers.
func mulAddPortable(dst []Row, a []float32, rowStride, columnStride int, x []Row) {
	for i := range dst {
		for _, half := range [2]int{0, Width / 2} {
			d := (*[Width / 2]float32)(dst[i][half:])
			s0, s1, s2, s3, s4, s5, s6, s7 := d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7]
			for k := range x {
				c, v := a[i*rowStride+k*columnStride], (*[Width / 2]float32)(x[k][half:])
				s0, s1, s2, s3 = s0+c*v[0], s1+c*v[1], s2+c*v[2], s3+c*v[3]
				s4, s5, s6, s7 = s4+c*v[4], s5+c*v[5], s6+c*v[6], s7+c*v[7]
			}
			*d = [Width / 2]float32{s0, s1, s2, s3, s4, s5, s6, s7}
		}
	}
}
