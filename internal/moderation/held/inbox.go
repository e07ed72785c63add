package held

import (
	"math"
	"slices"
	"time"

	"fedigate/internal/backend"
)

// margin allows for the way to the server, and for a server with another clock.
const margin = 30 * time.Second

const anyAge time.Duration = math.MaxInt64

// inbox describes how one kind of server treats deliveries. The zero inbox is that of GoToSocial,
// and of an unknown server.
type inbox struct {
	// window is how long it accepts a signature. It is zero if it does not look at the date.
	window time.Duration
	// processesFirst is set if it answers only once it has processed a delivery. The others
	// answer 2xx once it is in their queue, where it can still be thrown away without a word.
	processesFirst bool
	// notifiesFor is how old a post may be for a fetch to notify those whom it mentions.
	notifiesFor time.Duration
	// takesForwarded is set if it accepts an activity under the gate's key, by the author's LD
	// signature. Mastodon and GoToSocial accept that from other servers, but look for a key
	// on their own domain only among their own accounts.
	takesForwarded bool
	// ignoresAnnouncedPost is set if it answers 200 to an Announce with a bare post in it, and does
	// nothing. Lemmy sends such a second copy of each post, for Mastodon's sake.
	ignoresAnnouncedPost bool
	// fetchesNoComments is set if it cannot store a comment that it is asked to download.
	// PieFed 1.6.27 fails in PostReply.new, on the activity that it has made up for it.
	fetchesNoComments bool
}

func inboxOf(d *backend.Driver) inbox {
	is := func(software string) bool { return d != nil && slices.Contains(d.Software, software) }
	switch {
	case is("lemmy"): // it notifies when it receives a Create, not when it stores a comment
		return inbox{window: time.Hour, processesFirst: true}
	case is("piefed"): // shared_inbox in activitypub/routes.py; it has checked the date since 1.6.22
		return inbox{window: time.Hour, notifiesFor: anyAge, ignoresAnnouncedPost: true, fetchesNoComments: true}
	case is("mastodon"): // Status::REAL_TIME_WINDOW
		return inbox{window: 65 * time.Minute, notifiesFor: 6 * time.Hour}
	case is("akkoma"):
		return inbox{window: 2 * time.Hour, notifiesFor: anyAge}
	case is("misskey"), is("sharkey"): // ap/show creates a note silently
		return inbox{window: 5 * time.Minute, takesForwarded: true}
	}
	return inbox{}
}

// fetchNotifies reports whether a fetch notifies those whom a post mentions. One with no date counts as new.
func (in inbox) fetchNotifies(published, now time.Time) bool {
	return in.notifiesFor > 0 && (published.IsZero() || now.Sub(published) < in.notifiesFor-margin)
}
