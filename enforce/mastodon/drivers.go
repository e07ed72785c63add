// Package mastodon drives the servers that speak the Mastodon client API: Mastodon
// and its forks, GoToSocial, and Akkoma with Pleroma. They share look-ups, posting
// and reporting, and each has an admin API of its own. All need an OAuth token.
package mastodon

import (
	"maps"

	"fedigate/internal/backend"
)

type abilities = map[backend.Op]backend.Ability

// Drivers returns a driver for each of the three servers.
func Drivers() []backend.Driver {
	return []backend.Driver{
		driver("Mastodon", []string{"mastodon", "hometown", "glitchsoc", "glitch-soc", "chuckya", "kmyblue", "fedibird"}, openMastodon, abilities{
			backend.Ban:          {Hides: true, Caveat: "cuts a remote account's follows; its data goes after 30 days"},
			backend.Silence:      {Caveat: "resolves the account's open reports"},
			backend.PurgeAccount: {Final: true},
			backend.BlockHost:    {Final: true, Caveat: "can be lifted, but follows and posts stay lost"},
			backend.SilenceHost:  {},
			backend.Followed:     {Caveat: "unknown if the account hides its followers"},
		}),
		driver("GoToSocial", []string{"gotosocial"}, openGoToSocial, abilities{
			backend.Ban:          {Final: true, Hides: true, Caveat: "deletes the account"},
			backend.PurgeAccount: {Final: true, Caveat: "the same as a ban"},
			backend.Resolve:      {OneWay: true},
			backend.BlockHost:    {Final: true, Caveat: "can be lifted, but follows and posts stay lost"},
			backend.Followed:     {},
		}),
		driver("Akkoma", []string{"akkoma", "pleroma"}, openAkkoma, abilities{
			backend.Ban:          {Hides: true, Caveat: "cuts its follows of local users"},
			backend.Silence:      {Caveat: "unlists new posts; needs TagPolicy"},
			backend.PurgeAccount: {Final: true},
			backend.Remove:       {Final: true, Caveat: "deletes the post"},
			backend.PurgeItem:    {Final: true},
			backend.BlockHost:    {Caveat: "needs SimplePolicy and database configuration"},
			backend.SilenceHost:  {Caveat: "unlists new posts; needs the same as a block"},
			backend.Followed:     {Caveat: "unknown if the account hides its followers"},
		}),
	}
}

// driver adds what the client API can do to what an admin API can.
func driver(name string, software []string, open func(*client), own abilities) backend.Driver {
	can := abilities{backend.ReportItem: {}, backend.Report: {}, backend.Resolve: {}, backend.Reply: {}, backend.Message: {}}
	can[backend.Post] = backend.Ability{OneWay: true}
	maps.Copy(can, own)
	var blank client
	open(&blank) // for its quirks
	return backend.Driver{Name: name, Software: software, Can: can, MaxText: blank.statusLength, Open: func(o backend.Options) backend.Backend {
		c := &client{Options: o, can: can}
		open(c)
		return c
	}}
}
