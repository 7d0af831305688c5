// Package report turns a simulated run into one HTML page and its figures.
//
// The page is a single file with no script and no outside resource, so it opens
// offline and can be mailed. The verdict and the error budget come first, and
// the animation is SVG's own. Names from users' files
// reach it only through html/template and package figure, which keep them text.
// The same run gives the same bytes.
package report
