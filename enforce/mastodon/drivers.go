// Package mastodon drives the servers that speak the Mastodon client API: Mastodon and its forks,
// GoToSocial, and Akkoma with Pleroma. All need an OAuth token.
//
// They share look-ups, posting and reporting, which client implements. Each has an admin API of its
// own, behind the interface server. Start with Drivers and client.Do.
package mastodon

import (
	"maps"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/memo"
	"fedigate/internal/base/span"
)

type abilities = map[backend.Op]backend.Ability

// Drivers returns a driver for each of the three servers.
func Drivers() []backend.Driver {
	return []backend.Driver{mastodonDriver(), goToSocialDriver(), akkomaDriver()}
}

func mastodonDriver() backend.Driver {
	mastodonAndForks := []string{"mastodon", "hometown", "glitchsoc", "glitch-soc", "chuckya", "kmyblue", "fedibird"}
	d := driver("Mastodon", mastodonAndForks, openMastodon, abilities{
		backend.Ban: {
			Hides:       true,
			ErasesAfter: 30 * span.Day,
			Caveat:      "cuts a remote account's follows; its data goes after 30 days",
		},
		backend.Silence:      {Caveat: "resolves the account's open reports"},
		backend.PurgeAccount: {Final: true},
		backend.BlockHost:    {Final: true, Caveat: "can be lifted, but follows and posts stay lost"},
		backend.SilenceHost:  {},
		backend.AllowHost:    {UndoFinal: true, Caveat: "taking it back deletes that server's accounts"},
		backend.Posts:        {Caveat: "public posts, without replies to others; the webhook has all local ones"},
		backend.Followed:     {Caveat: "unknown if the account hides its followers"},
	})

	d.Webhook = mastodonWebhook()
	d.Inbox = backend.Inbox{
		AcceptsUnsignedHost: true,
		MaxSignatureAge:     65 * time.Minute,
		FetchNotifiesFor:    6 * time.Hour, // Status::REAL_TIME_WINDOW
	}
	return d
}

func goToSocialDriver() backend.Driver {
	d := driver("GoToSocial", []string{"gotosocial"}, openGoToSocial, abilities{
		backend.Ban:          {Final: true, Hides: true, Caveat: "deletes the account"},
		backend.PurgeAccount: {Final: true, Caveat: "the same as a ban"},
		backend.Resolve:      {OneWay: true},
		backend.BlockHost:    {Final: true, Caveat: "can be lifted, but follows and posts stay lost"},
		backend.Followed:     {},
		backend.AllowHost: {
			UndoFinal: true,
			Caveat:    "only once the list has an entry; taking it back deletes that server's accounts",
		},
		backend.Posts: {Caveat: "public posts, without replies to others"},
	})
	d.Inbox = backend.Inbox{AcceptsUnsignedHost: true}
	return d
}

func akkomaDriver() backend.Driver {
	d := driver("Akkoma", []string{"akkoma", "pleroma"}, openAkkoma, abilities{
		backend.Ban:          {Hides: true, Caveat: "cuts its follows of local users"},
		backend.Silence:      {Caveat: "unlists new posts; needs TagPolicy"},
		backend.PurgeAccount: {Final: true},
		backend.Remove:       {Final: true, Caveat: "deletes the post"},
		backend.PurgeItem:    {Final: true},
		backend.BlockHost:    {Caveat: "needs SimplePolicy and database configuration"},
		backend.SilenceHost:  {Caveat: "unlists new posts; needs the same as a block"},
		backend.AllowHost:    {Caveat: "needs the same as a block"},
		backend.Admin:        {},
		backend.Posts:        {Caveat: "private ones too"},
		backend.Followed:     {Caveat: "unknown if the account hides its followers"},
	})

	d.Inbox = backend.Inbox{MaxSignatureAge: 2 * time.Hour, FetchNotifiesFor: backend.AnyAge}
	return d
}

// driver returns a Driver with the abilities that all three servers have, plus its own.
func driver(name string, software []string, open func(*client), own abilities) backend.Driver {
	can := abilities{
		backend.ReportItem: {},
		backend.Report:     {},
		backend.Resolve:    {},
		backend.Reply:      {},
		backend.Message:    {},
		backend.Post:       {OneWay: true},
		backend.Approve:    {OneWay: true},
		backend.Deny:       {Final: true, Caveat: "deletes the account, and sends no reason"},
		backend.Fetch:      {OneWay: true, Caveat: "public and unlisted posts"},
		backend.Signups:    {},
		backend.Reports:    {},
	}

	maps.Copy(can, own)
	var blank client
	open(&blank) // only to read its quirks
	return backend.Driver{
		Name:     name,
		Software: software,
		Can:      can,
		MaxText:  blank.maxStatusLength,
		Open: func(o backend.Options) backend.Backend {
			c := &client{Options: o, can: can, actors: memo.New[string](maxCachedActors)}
			open(c)
			return c
		},
	}
}
