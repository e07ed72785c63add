package demo

import (
	"fmt"
	"time"

	"fedigate/internal/app/standin"
)

type doc = standin.Doc

// delivery is an activity to send. The real gate decides what happens to it.
type delivery struct {
	title    string
	signer   *standin.Actor
	activity doc
	// tampered changes the body after it is signed.
	tampered bool
	// explained prints the decision in full after the table.
	explained bool
}

func exampleDeliveries(remote *standin.Remote, now time.Time) []delivery {
	fresh := doc{"published": now.UTC().Format(time.RFC3339)}
	gardener := remote.Actor("gardener", "social.example", nil)
	spammer := remote.Actor("spammer", "open.example", fresh)
	newcomer := remote.Actor("newcomer", "friends.example", fresh)
	group := remote.Actor("gardening", "lemmy.example", doc{"type": "Group"})

	post := func(a *standin.Actor, html string) doc { return a.Activity("Create", a.Note(html)) }
	var mentions []doc
	for i := range 6 {
		mentions = append(mentions, doc{"type": "Mention", "href": fmt.Sprintf("https://%s/users/user%d", ownDomain, i)})
	}

	greeting := func(a *standin.Actor) doc {
		return a.Activity("Create", a.Note("Hello, all!").With(doc{"tag": mentions}))
	}
	spam := spammer.Note(`Buy now at <a href="https://cheap-pills.example/">our shop</a>`)
	elsewhere := remote.Publish(spammer.Note("More at cheap-pills.example"))

	all := []delivery{
		{title: "An ordinary post", signer: gardener, activity: post(gardener, "The tomatoes are ripe.")},
		{
			title:    "The same, changed after signing",
			signer:   gardener,
			activity: post(gardener, "The tomatoes are ripe."),
			tampered: true,
		},
		{title: "A link to a spam site", signer: spammer, activity: spammer.Activity("Create", spam)},
		{title: "A like that would pull that spam in", signer: gardener, activity: gardener.Activity("Like", spam.ID())},
		{title: "Look-alike letters, carried by a community", signer: group, explained: true,
			activity: group.Activity("Announce", post(spammer, "Visit <b>ch\u0435ap</b>-\uff50ills.example today"))},
		{
			title:    "A boost of spam that is given only by URL",
			signer:   gardener,
			activity: gardener.Activity("Announce", elsewhere.ID()),
		},
		{title: "Six mentions from a new account", signer: spammer, activity: greeting(spammer)},
		{title: "The same from a friendly server", signer: newcomer, activity: greeting(newcomer)},
		{title: "The same, forged in that friend's name", signer: spammer, activity: greeting(newcomer)},
	}

	for i := range 4 {
		bot := remote.Actor(fmt.Sprint("bot", i), fmt.Sprintf("wave%d.example", i), nil)
		text := fmt.Sprintf("@user%d Claim your free crypto bonus before midnight, "+
			"limited wallets only https://win%d.example/ x%dq7", i, i, i)
		title := fmt.Sprintf("A wave that no pattern names, account %d", i+1)
		all = append(all, delivery{title: title, signer: bot, activity: post(bot, text)})
	}
	return all
}
