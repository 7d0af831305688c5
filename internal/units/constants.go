package units

// Physical constants, from CODATA 2018.
const (
	HBar             = 1.054571817e-34   // J s
	ElementaryCharge = 1.602176634e-19   // C
	Dalton           = 1.66053906660e-27 // kg; the unit "u"
	CoulombConstant  = 8.9875517923e9    // 1/(4π ε₀), in N m²/C²
)
