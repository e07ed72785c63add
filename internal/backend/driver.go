package backend

import (
	"context"
	"time"

	"fedigate/internal/web/api"
)

// Driver describes one family of servers, and opens a Backend for it.
type Driver struct {
	// Name heads a column of the docs' table, such as "Lemmy 0.19".
	Name string
	// Software lists the names that the servers have in NodeInfo. If several drivers have the same
	// name, the one with the highest Since that the server's version has reached is used.
	Software []string
	Since    string
	// Can lists every operation, fact and feed that the driver supports.
	Can map[Op]Ability
	// Markup and MaxText, in characters, describe the Text of a Message or a Post.
	// MaxText covers mentions and a content warning too.
	Markup  Markup
	MaxText int
	// Password is set if the driver can log in with a user name and a password.
	Password bool
	// Inbox describes how the server treats deliveries.
	Inbox Inbox
	// Webhook is nil if the server has none.
	Webhook *Webhook
	// Open returns a Backend. It makes no request.
	Open func(Options) Backend
}

// Options is what a Driver needs.
type Options struct {
	API *api.Client
	// Domain is the server's own host.
	Domain string
	// The credentials are Token, or else Username and Password.
	Token, Username, Password string
	// Session keeps the token of a login across restarts, because servers allow few logins. It may be
	// nil.
	Session Session
	// SilenceRole is the id of the role that silences on Misskey.
	SilenceRole string
	Now         func() time.Time
}

// Session stores the token of a login.
type Session interface {
	// Load returns "" if no token is stored.
	Load(ctx context.Context) string
	Save(ctx context.Context, token string)
}
