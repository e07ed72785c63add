package matrix

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"fedigate/internal/web/api"
)

// Verify checks that the bot is in the room, and can read commands there if it should. It does not
// join, because the members would see that.
func (r *room) Verify(ctx context.Context) (string, error) {
	member := false
	roomID := id.RoomID(r.name)
	err := r.account.do(ctx, func(c *mautrix.Client) error {
		if strings.HasPrefix(r.name, "#") {
			resolved, err := c.ResolveAlias(ctx, id.RoomAlias(r.name))
			if err != nil || resolved == nil {
				return err
			}
			roomID = resolved.RoomID
		}
		joined, err := c.JoinedRooms(ctx)
		member = joined != nil && slices.Contains(joined.JoinedRooms, roomID)
		return err
	})
	switch {
	case api.HasStatus(err, http.StatusNotFound) && api.AsFailure(err).Code == mautrix.MNotFound.ErrCode:
		return "", fmt.Errorf("the homeserver cannot find %s; check its spelling: %w", r.name, err)
	case err != nil:
		return "", err
	case !member:
		return "", fmt.Errorf("%s is not in the room; invite it, and `fedigate notify-test` makes it join", r.account.user())
	}

	found := fmt.Sprintf("%s is in the room", r.account.user())
	if !r.isEncrypted(ctx, roomID) {
		return found, nil
	}
	if r.takesCommands {
		return "", errors.New(encryptedWarning)
	}
	return found + ", but " + encryptedWarning, nil
}
