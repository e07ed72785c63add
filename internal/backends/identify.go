package backends

import (
	"context"

	"fedigate/internal/api"
)

// Identify returns the software and the release that a server's NodeInfo names,
// whether or not a driver serves it.
func Identify(ctx context.Context, server *api.Client) (software, release string, err error) {
	return (&Connection{api: server}).nodeInfo(ctx)
}
