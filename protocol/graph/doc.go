// Package graph makes the moves between a lab's stops, and joins them into routes.
//
// A stop says where the ions are: a well for each group of them. A move joins two
// stops, and is generated once in each direction, because a filter's compensation
// does not run backwards. Every waveform that starts or ends at a stop has the same
// codes there, so any sequence of moves plays without a step.
//
// A saved move carries a fingerprint of all that it was made from, by which
// [Graph.Build] tells the moves that it can keep from those that it must make again.
package graph
