package held

import (
	"slices"
	"time"

	"fedigate/internal/backend"
)

// margin allows for the way to the server, and for a server with another clock.
const margin = 30 * time.Second

// inbox describes how one kind of server treats deliveries. The zero inbox is that of an unknown server.
type inbox struct {
	// window is how long it accepts a signature. It is zero if it does not look at the date.
	window time.Duration
	// takesForwarded is set if it accepts an activity under the gate's key, by the author's LD
	// signature. Mastodon and GoToSocial accept that from other servers, but look for a key
	// on their own domain only among their own accounts.
	takesForwarded bool
	// ignoresAnnouncedPost is set if it answers 200 to an Announce with a bare post in it, and does
	// nothing. Lemmy sends such a second copy of each post, for Mastodon's sake.
	ignoresAnnouncedPost bool
}

func inboxOf(d *backend.Driver) inbox {
	is := func(software string) bool { return d != nil && slices.Contains(d.Software, software) }
	switch {
	case is("lemmy"):
		return inbox{window: time.Hour}
	case is("piefed"): // shared_inbox in activitypub/routes.py; it has checked the date since 1.6.22
		return inbox{window: time.Hour, ignoresAnnouncedPost: true}
	case is("mastodon"):
		return inbox{window: 65 * time.Minute}
	case is("akkoma"):
		return inbox{window: 2 * time.Hour}
	case is("misskey"), is("sharkey"):
		return inbox{window: 5 * time.Minute, takesForwarded: true}
	}
	return inbox{}
}
