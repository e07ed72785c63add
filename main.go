// Command fedigate verifies and filters the ActivityPub deliveries that reach a
// fediverse server.
package main

import (
	"os"

	"fedigate/internal/cli"
	"fedigate/internal/headroom"
)

func main() {
	if os.Getenv("GOGC") == "" {
		headroom.Keep()
	}
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
