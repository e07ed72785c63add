// Command fedigate verifies and filters the ActivityPub deliveries that reach a
// fediverse server.
package main

import (
	"os"
	"runtime"

	"fedigate/internal/app/cli"
	"fedigate/internal/app/headroom"
)

func main() {
	runtime.MemProfileRate = 0 // nothing reads the profile
	if os.Getenv("GOGC") == "" {
		headroom.Keep()
	}
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
