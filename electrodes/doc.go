// Package electrodes models a trap: the field of each electrode, the rf
// pseudopotential, the wells that voltages make, and the voltages that make a
// wanted force and curvature.
//
// Everything derives from one question, which a [Field] answers: the potential
// of one electrode at 1 V with the rest grounded, and its derivatives. A [Trap]
// names its electrodes; a [Basis] is a trap as one ion feels it. Voltages are
// never stored in either. They are passed as slices in the order of
// [Trap.Names].
//
// Units are SI. Freq is in Hz. The curvature M is the Hessian of the potential
// energy over the mass, in (rad/s)², so its eigenvalues are the squared angular
// frequencies of the modes. Traps and bases are safe for concurrent use while
// nobody modifies them.
//
// The polygon fields follow M. H. Oliveira and J. A. Miranda, Eur. J. Phys. 22,
// 31 (2001): in a gapless plane, an electrode's field has the form of the
// Biot-Savart field of a current around its edge.
package electrodes
