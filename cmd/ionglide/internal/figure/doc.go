// Package figure draws the program's plots, as SVG and PNG.
//
// Data come in SI; an axis made by In picks the unit that suits them and shows
// it in its label. Values that cannot be drawn (NaN, infinities) leave a gap,
// and a logarithmic axis draws values below its range on its floor. Legends
// stand outside the data. Any text is safe: it is never read as markup.
package figure
