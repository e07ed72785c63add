package enforce

import (
	"context"
	"fmt"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/record/journal"
)

func (e *enforcer) ActorID(ctx context.Context, name string) (string, error) {
	h, isHandle := identity.ParseHandle(name)
	if domain.Of(name) != "" {
		_, err := e.src.Actors.Profile(ctx, name)
		found := err == nil
		if !found { // a spammer's server is often gone
			visit := func(r journal.Record) bool { found = r.Author == name; return !found }
			if err := journal.New(e.src.Store, e.src.Now).Each(ctx, time.Time{}, visit); err != nil {
				return "", err
			}
		}
		if found {
			return name, nil
		}
		if !isHandle { // as a profile's address in a browser would be
			return "", fmt.Errorf("%q is not known to be an actor: %w", name, err)
		}
	}
	if !isHandle {
		return "", fmt.Errorf("%q is not the id of a decision, an actor's URL or name@host", name)
	}
	ids, err := e.src.Identities.Resolve(ctx, h)
	if err != nil {
		return "", err
	}
	if len(ids) > 1 {
		return "", fmt.Errorf("several accounts say that they are %q, so give one's URL: %.500q", h, ids)
	}
	spelled, _ := identity.HandleInID(ids[0])
	if spelled.Group && !h.Group {
		return "", fmt.Errorf("%s knows no user %q; for the community write !%s", h.Domain, h.Name, h)
	}
	return ids[0], nil
}
