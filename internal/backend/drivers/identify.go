package drivers

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/web/api"
)

// Identity is what a server says about itself, whether or not there is a driver for it.
type Identity struct {
	Software, Release string
	// FederationOff is set if the server is known to accept no deliveries.
	FederationOff bool
}

// Identify reads a server's NodeInfo.
func Identify(ctx context.Context, server *api.Client) (Identity, error) {
	var index struct{ Links []struct{ Rel, Href string } }
	_, err := server.Do(ctx, api.Request{Method: http.MethodGet, Path: "/.well-known/nodeinfo", Into: &index})
	if api.HasStatus(err, http.StatusForbidden) {
		// With federation off, as after its installation, Misskey refuses the index but serves the document.
		id, err := readNodeInfo(ctx, server, "/nodeinfo/2.1")
		if err == nil && id.Software != "" {
			id.FederationOff = misskeyFederationOff(ctx, server)
			return id, nil
		}
	}
	if err != nil {
		return Identity{}, err
	}

	for _, link := range index.Links {
		// Only the path is used: the public address would lead back through nginx.
		u, err := url.Parse(link.Href)
		if err == nil && strings.Contains(link.Rel, "nodeinfo.diaspora.software/ns/schema/") {
			return readNodeInfo(ctx, server, "/"+strings.TrimLeft(u.EscapedPath(), "/"))
		}
	}
	return Identity{}, errors.New("the server offers no NodeInfo")
}

func readNodeInfo(ctx context.Context, server *api.Client, path string) (Identity, error) {
	var doc struct {
		Software struct{ Name, Version string }
	}
	_, err := server.Do(ctx, api.Request{Method: http.MethodGet, Path: path, Into: &doc})
	return Identity{Software: strings.ToLower(doc.Software.Name), Release: doc.Software.Version}, err
}

func misskeyFederationOff(ctx context.Context, server *api.Client) bool {
	var meta struct{ Federation string }
	_, err := server.Do(ctx, api.Request{Method: http.MethodPost, Path: "/api/meta", Body: struct{}{}, Into: &meta})
	return err == nil && meta.Federation == "none"
}
