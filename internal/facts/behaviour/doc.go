// Package behaviour keeps what `history` and `campaign` count in the store, so that it
// survives a restart and is shared between gates.
package behaviour
