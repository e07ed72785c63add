package held

import (
	"time"

	"fedigate/internal/backend"
)

// clockMargin allows for the time that a request takes, and for a server whose clock differs.
const clockMargin = 30 * time.Second

// fetchNotifies reports whether a fetch notifies the users whom a post mentions. A post with no date counts as new.
func fetchNotifies(in backend.Inbox, published, now time.Time) bool {
	return in.FetchNotifiesFor > 0 && (published.IsZero() || now.Sub(published) < in.FetchNotifiesFor-clockMargin)
}
