package input

// Limits on input. They are far above what labs bring, and exist so that a
// slip of a unit or the wrong file is refused at once instead of filling memory.
const (
	MaxSamples    = 1_000_000 // rows of a waveform, a protocol or any other table
	MaxElectrodes = 2_000     // in one trap
	MaxVertices   = 1_000_000 // of all the polygons of one trap
	MaxControls   = 200       // control functions of one kind in a design

	MaxTOMLBytes  = 64 << 20    // a TOML file, or any text that is read whole
	MaxTableBytes = 2 << 30     // a table
	MaxTableCells = 100_000_000 // rows × columns of a table

	maxLineBytes = 64 << 20 // one line of a table
	maxNesting   = 32       // arrays, tables and dotted keys within each other
)
