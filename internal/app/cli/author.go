package cli

import (
	"context"

	"fedigate/internal/base/identity"
	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/store"
)

// selectAuthor resolves what was given as an ACTOR. It works in a shell that lacks the service's secrets.
func (a *app) selectAuthor(ctx context.Context, s store.Reader, text string) (identity.Selector, error) {
	if _, isHandle := identity.ParseHandle(text); !isHandle {
		return identity.Selector{Text: text}, nil
	}
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return identity.Selector{}, err
	}
	return facts.SelectAuthor(ctx, settings, s, a.now, text), nil
}
