package policy

import "fedigate/internal/match/gatefacts"

// standingFields come from the gate's own records, the backend and Fediseer.
func standingFields(k kinds) []*field {
	author := func(name string, kind *kind, c cost, doc string, read func(*subject) value) *field {
		return &field{name, kind, c, ofAuthor, doc, read}
	}
	instance := func(name string, kind *kind, doc string, read func(*subject) value) *field {
		return &field{name, kind, fetched, ofInstance, doc, read}
	}
	return []*field{
		author("author.strikes", k.number, stored, "How many strikes the author has that have not expired", func(s *subject) value {
			return s.fromRecords(func(r gatefacts.Records) (value, error) {
				n, _, err := r.Strikes(s.ctx, s.authorID())
				return count(n), err
			})
		}),
		author("author.label", k.choice(), stored, "Each label that a rule has attached", func(s *subject) value {
			return s.fromRecords(func(r gatefacts.Records) (value, error) {
				labels, err := r.Labels(s.ctx, s.authorID())
				return texts(labels...), err
			})
		}),
		author("author.followed", k.flag, fetched, "A user of your server follows the author (backend)", func(s *subject) value {
			return s.fromBackend(func(b gatefacts.Backend) (value, error) {
				followed, err := b.Followed(s.ctx, s.authorID())
				return flag(followed), err
			})
		}),
		author("author.karma", k.number, fetched, "The summed scores of the author's items (backend)", func(s *subject) value {
			return s.fromBackend(func(b gatefacts.Backend) (value, error) {
				karma, err := b.Karma(s.ctx, s.authorID())
				return count(karma), err
			})
		}),
		author("author.staff", k.flag, fetched, "An admin or moderator on your server (backend)", account(func(staff, _, _ bool) bool { return staff })),
		author("author.banned", k.flag, fetched, "Banned on your server (backend)", account(func(_, banned, _ bool) bool { return banned })),
		author("author.silenced", k.flag, fetched, "Silenced on your server (backend)", account(func(_, _, silenced bool) bool { return silenced })),
		instance("instance.blocked", k.flag, "On your server's blocklist (backend)", listed(func(blocked, _ bool) bool { return blocked })),
		instance("instance.silenced", k.flag, "Silenced by your server (backend)", listed(func(_, silenced bool) bool { return silenced })),
		instance("instance.censures", k.number, "How many servers censure it on Fediseer", reputed(func(censures int, _ bool) value { return count(censures) })),
		instance("instance.guaranteed", k.flag, "It has a guarantor on Fediseer", reputed(func(_ int, guaranteed bool) value { return flag(guaranteed) })),
	}
}

// ask reads a value from a source that may be absent.
func ask[S comparable](s *subject, source S, about string, read func(S) (value, error)) value {
	var none S
	if source == none || about == "" {
		return unknown(errNoSource.Error())
	}
	v, err := read(source)
	s.noteFailure(err)
	if err != nil {
		return unknown(err.Error())
	}
	return v
}

func (s *subject) fromRecords(read func(gatefacts.Records) (value, error)) value {
	return ask(s, s.facts.Gate.Records, s.authorID(), read)
}

func (s *subject) fromBackend(read func(gatefacts.Backend) (value, error)) value {
	return ask(s, s.facts.Gate.Backend, s.authorID(), read)
}

func account(pick func(staff, banned, silenced bool) bool) func(*subject) value {
	return func(s *subject) value {
		return s.fromBackend(func(b gatefacts.Backend) (value, error) {
			staff, banned, silenced, err := b.Account(s.ctx, s.authorID())
			return flag(pick(staff, banned, silenced)), err
		})
	}
}

func listed(pick func(blocked, silenced bool) bool) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Backend, s.remoteHost(), func(b gatefacts.Backend) (value, error) {
			blocked, silenced, err := b.Domain(s.ctx, s.event.Host)
			return flag(pick(blocked, silenced)), err
		})
	}
}

func reputed(pick func(censures int, guaranteed bool) value) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Reputation, s.remoteHost(), func(r gatefacts.Reputation) (value, error) {
			censures, guaranteed, err := r.Reputation(s.ctx, s.event.Host)
			return pick(censures, guaranteed), err
		})
	}
}
