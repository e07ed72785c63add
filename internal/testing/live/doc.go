// Package live tests the real binary between two real servers, and checks the
// project against what such runs have recorded. It has only tests.
//
// TestLive needs a receiver behind the gate and a sender, and is skipped without
// them; docs/live-tests.md says how to run it. The TestRecorded tests need no server.
package live
