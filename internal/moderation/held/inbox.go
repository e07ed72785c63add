package held

import (
	"math"
	"slices"
	"time"

	"fedigate/internal/backend"
)

// clockMargin allows for the time that a request takes, and for a server whose clock differs.
const clockMargin = 30 * time.Second

const anyAge time.Duration = math.MaxInt64

// inboxTraits describes how one kind of server treats deliveries. The zero value describes GoToSocial, and an
// unknown server.
type inboxTraits struct {
	// signatureLifetime is how long the server accepts a signature. It is zero if the server ignores the date.
	signatureLifetime time.Duration
	// processesFirst is set if the server answers only after it has processed a delivery. Other servers answer 2xx
	// once the delivery is in their queue, and may still drop it silently.
	processesFirst bool
	// notifiesFor is the greatest age of a post for which a fetch notifies the mentioned users.
	notifiesFor time.Duration
	// takesForwarded is set if the server accepts an activity under the gate's key, trusting the author's LD
	// signature. Mastodon and GoToSocial accept that from other servers, but they look for a key on their own
	// domain only among their own accounts.
	takesForwarded bool
	// ignoresAnnouncedPost is set if the server answers 200 to an Announce with a bare post in it, and does
	// nothing. Lemmy sends such a second copy of each post, for Mastodon.
	ignoresAnnouncedPost bool
	// fetchesNoComments is set if the server cannot store a comment that it is asked to fetch. PieFed 1.6.27 fails
	// in PostReply.new, on the activity that it makes up for the comment.
	fetchesNoComments bool
}

func traitsOf(d *backend.Driver) inboxTraits {
	is := func(software string) bool { return d != nil && slices.Contains(d.Software, software) }
	switch {
	case is("lemmy"): // it notifies when it receives a Create, not when it stores a comment
		return inboxTraits{signatureLifetime: time.Hour, processesFirst: true}
	case is("piefed"): // shared_inbox in activitypub/routes.py; it has checked the date since 1.6.22
		return inboxTraits{signatureLifetime: time.Hour, notifiesFor: anyAge, ignoresAnnouncedPost: true, fetchesNoComments: true}
	case is("mastodon"): // Status::REAL_TIME_WINDOW
		return inboxTraits{signatureLifetime: 65 * time.Minute, notifiesFor: 6 * time.Hour}
	case is("akkoma"):
		return inboxTraits{signatureLifetime: 2 * time.Hour, notifiesFor: anyAge}
	case is("misskey"), is("sharkey"): // ap/show creates a note silently
		return inboxTraits{signatureLifetime: 5 * time.Minute, takesForwarded: true}
	}
	return inboxTraits{}
}

// fetchNotifies reports whether a fetch notifies the users whom a post mentions. A post with no date counts as
// new.
func (in inboxTraits) fetchNotifies(published, now time.Time) bool {
	return in.notifiesFor > 0 && (published.IsZero() || now.Sub(published) < in.notifiesFor-clockMargin)
}
