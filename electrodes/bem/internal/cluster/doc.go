// Package cluster sorts boxes into a binary tree, for searches and for the blocks
// of a hierarchical matrix. A built tree is safe for concurrent use.
package cluster
