package policy

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
)

type profile = inspect.Profile

func authorFields(k kinds) []*field {
	in := func(name string, kind *kind, doc string, read func(*profile) value) *field {
		return &field{name, kind, fetched, ofAuthor, doc, func(s *subject) value {
			p, err := s.profile()
			if err != nil {
				return unknown("no profile: " + err.Error())
			}
			return read(p)
		}}
	}
	return []*field{
		{"author.id", k.address, free, ofAuthor, "The author's actor id. A test by `name@host` may fetch the profile and ask WebFinger", func(s *subject) value { return accounts(s.authorID()) }},
		{"author.proven", k.flag, free, ofDelivery, "The author signed it, or it was fetched from the author's server",
			func(s *subject) value { return flag(s.event.Proof == inspect.ProvenAuthor) }},
		in("author.name", k.text, "The user name, without the host", func(p *profile) value { return texts(p.Name) }),
		in("author.display_name", k.text, "The display name", func(p *profile) value { return texts(p.DisplayName...) }),
		in("author.bio", k.text, "The bio, the profile's fields and their links", func(p *profile) value { return texts(p.Bio...) }),
		in("author.bot", k.flag, "The account says that it is automated", func(p *profile) value { return flag(p.Bot) }),
		in("author.avatar", k.flag, "The account has an avatar, and not its server's stock picture or identicon", avatarOf),
		{"author.followers", k.number, fetched, ofAuthor, "How many followers its server says it has; unknown if hidden, and on Lemmy", counted(gatefacts.Counts.Followers)},
		{"author.posts", k.number, fetched, ofAuthor, "How many posts its server says it has made; unknown if hidden, and on Lemmy, PieFed and Akkoma", counted(gatefacts.Counts.Posts)},
		in("author.account_age", k.duration, "Time since the account says it was made; unknown on Misskey", func(p *profile) value { return since(p.Published) }),
		in("author.age", k.lifetime, "Age by the profile's birthday; unknown without one, or for one in the future", func(p *profile) value { return since(p.Birthday) }),
		{"author.known_for", k.duration, stored, ofAuthor, "Time since the gate first had proof of this author; of a local one, the account's age", (*subject).authorKnownFor},
	}
}

func avatarOf(p *profile) value {
	if p.HasAvatar == nil {
		return unknown("the profile does not tell")
	}
	return flag(*p.HasAvatar)
}

// counted reads one of the author's counts.
func counted(get func(gatefacts.Counts, context.Context, string) (int, error)) func(*subject) value {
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
	return value{since: first, horizon: s.facts.Contacts.Started()}
}
