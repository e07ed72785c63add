// Package e2e tests the real binary as an admin runs it, between servers on
// loopback. The tests behind the "interop" tag add real peers.
package e2e
