// Package invariant builds harmonic wells that carry an ion from one ground
// state to another, by inverse engineering with a Gaussian quantum invariant.
//
// Choose the ion's path z(t) and a symmetric positive matrix R(t), both at rest
// at either end, with z at the well's centre and R = M^(-1/4) there. Then
//
//	H = p²/2m + m xᵀ M(t) x/2 - F(t)·x
//
// takes the first well's ground state exactly to the last well's, where
//
//	S = R²,  {S, K} = S',  M = S⁻² - K² - K',  F = m (z̈ + M z).
//
// The position covariance on the way is ħ S/2m. [Curvature] is the step from R
// to M. A [Family] spans many such z and R with control functions, and gives
// analytic derivatives with respect to their coefficients.
//
// The same holds in any dimension, and so for N ions in the 3N coordinates
// √mᵢ xᵢ: see [CurvatureN]. Where hardware dictates most of M(t), [History.Close]
// goes the other way, and trims M until its R comes to rest. A [Packet]
// propagates a state through any M(t).
//
// # Conventions
//
// Any consistent units will do: in SI, z is in m, M in s⁻² and R in s^½. tau is
// time over the duration, from 0 to 1. One and two dimensions use the leading
// components of the 3-vectors and 3×3 matrices; the rest are ignored on input
// and zero on output. A derivative with respect to a symmetric matrix X is the
// symmetric G for which the change is Σ G[i][j] dX[i][j], over all i and j.
//
// Everything is safe for concurrent use, except that a [Point] and a [Packet]
// belong to one goroutine.
//
// # Reference
//
// M. Orozco-Ruiz, S. Simsek, S. A. Kulmiya, S. J. Hile, W. K. Hensinger and
// F. Mintert, "Optimal control with a multidimensional quantum invariant". The
// equations above are a real form of that paper's complex ones.
package invariant
