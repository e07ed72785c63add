package policy

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
)

type profile = inspect.Profile

// authorFields describe the author's account.
func authorFields(k kinds) []*field {
	return []*field{
		{
			name: "author.id", kind: k.address, topic: ofAuthor,
			doc:  "The author's actor id. A test by `name@host` may fetch the profile and ask WebFinger",
			read: func(s *subject) value { return accounts(s.authorID()) },
		},
		{
			name: "author.proven", kind: k.flag, topic: ofDelivery,
			doc:  "The author signed it, or it was fetched from the author's server",
			read: func(s *subject) value { return flag(s.event.Proof == inspect.ProvenAuthor) },
		},
		{
			name: "author.name", kind: k.text, cost: costFetched, topic: ofAuthor,
			doc:  "The user name, without the host",
			read: fromProfile(func(p *profile) value { return texts(p.Name) }),
		},
		{
			name: "author.display_name", kind: k.text, cost: costFetched, topic: ofAuthor,
			doc:  "The display name",
			read: fromProfile(func(p *profile) value { return texts(p.DisplayName...) }),
		},
		{
			name: "author.bio", kind: k.text, cost: costFetched, topic: ofAuthor,
			doc:  "The bio, the profile's fields and their links",
			read: fromProfile(func(p *profile) value { return texts(p.Bio...) }),
		},
		{
			name: "author.bot", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "The account says that it is automated",
			read: fromProfile(func(p *profile) value { return flag(p.Bot) }),
		},
		{
			name: "author.avatar", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "The account has an avatar, and not its server's stock picture or identicon",
			read: fromProfile(avatarOf),
		},
		{
			name: "author.followers", kind: k.number, cost: costFetched, topic: ofAuthor,
			doc:  "How many followers its server says it has; unknown if hidden, and on Lemmy",
			read: fromCounts(gatefacts.Counts.Followers),
		},
		{
			name: "author.posts", kind: k.number, cost: costFetched, topic: ofAuthor,
			doc:  "How many posts its server says it has made; unknown if hidden, and on Lemmy, PieFed and Akkoma",
			read: fromCounts(gatefacts.Counts.Posts),
		},
		{
			name: "author.account_age", kind: k.duration, cost: costFetched, topic: ofAuthor,
			doc:  "Time since the account says it was made; unknown on Misskey",
			read: fromProfile(func(p *profile) value { return since(p.Published) }),
		},
		{
			name: "author.age", kind: k.age, cost: costFetched, topic: ofAuthor,
			doc:  "Age by the profile's birthday; unknown without one, or for one in the future",
			read: fromProfile(func(p *profile) value { return since(p.Birthday) }),
		},
		{
			name: "author.known_for", kind: k.duration, cost: costStored, topic: ofAuthor,
			doc:  "Time since the gate first had proof of this author; of a local one, the account's age",
			read: (*subject).authorKnownFor,
		},
	}
}

// fromProfile makes the reader of a field that needs the author's profile.
func fromProfile(read func(*profile) value) func(*subject) value {
	return func(s *subject) value {
		p, err := s.profile()
		if err != nil {
			return unknown("no profile: " + err.Error())
		}
		return read(p)
	}
}

func avatarOf(p *profile) value {
	if p.HasAvatar == nil {
		return unknown("the profile does not tell")
	}
	return flag(*p.HasAvatar)
}

// fromCounts makes the reader of one of the counts that the author's server publishes.
func fromCounts(get func(gatefacts.Counts, context.Context, string) (int, error)) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Counts, s.authorID(), func(c gatefacts.Counts) (value, error) {
			n, err := get(c, s.ctx, s.authorID())
			return count(n), err
		})
	}
}

func (s *subject) authorKnownFor() value {
	if p := s.event.Profile; s.event.Local && p != nil && p.ID == s.event.Author {
		return since(p.Published)
	}
	return s.knownFor(s.authorID())
}

// knownFor returns when the gate first had proof of an author or a host. For a new one, that is now.
func (s *subject) knownFor(name string) value {
	if s.facts.Contacts == nil || name == "" {
		return unknown(errNoSource.Error())
	}
	first, err := s.facts.Contacts.First(s.ctx, name)
	if err != nil {
		return unknown(err.Error())
	}
	if first.IsZero() {
		first = s.now
	}
	return value{since: first, recordsSince: s.facts.Contacts.Started()}
}
