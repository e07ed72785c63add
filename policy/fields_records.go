package policy

import "fedigate/internal/match/gatefacts"

// authorRecordFields are what the gate and the backend have on record about the author.
func authorRecordFields(k kinds) []*field {
	return []*field{
		{
			name: "author.strikes", kind: k.number, cost: costStored, topic: ofAuthor,
			doc:  "How many strikes the author has that have not expired",
			read: (*subject).strikes,
		},
		{
			name: "author.label", kind: k.choice(), cost: costStored, topic: ofAuthor,
			doc:  "Each label that a rule has attached",
			read: func(s *subject) value { return s.labelsOf(s.authorID()) },
		},
		{
			name: "author.followed", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "A user of your server follows the author (backend)",
			read: (*subject).isFollowed,
		},
		{
			name: "author.karma", kind: k.number, cost: costFetched, topic: ofAuthor,
			doc:  "The summed scores of the author's items (backend)",
			read: (*subject).karma,
		},
		{
			name: "author.staff", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "An admin or moderator on your server (backend)",
			read: fromAccount(func(staff, _, _ bool) bool { return staff }),
		},
		{
			name: "author.banned", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "Banned on your server (backend)",
			read: fromAccount(func(_, banned, _ bool) bool { return banned }),
		},
		{
			name: "author.silenced", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "Silenced on your server (backend)",
			read: fromAccount(func(_, _, silenced bool) bool { return silenced }),
		},
	}
}

// instanceRecordFields are what the backend and Fediseer have on record about the author's server.
func instanceRecordFields(k kinds) []*field {
	return []*field{
		{
			name: "instance.blocked", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "On your server's blocklist (backend)",
			read: fromDomainBlock(func(blocked, _ bool) bool { return blocked }),
		},
		{
			name: "instance.silenced", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "Silenced by your server (backend)",
			read: fromDomainBlock(func(_, silenced bool) bool { return silenced }),
		},
		{
			name: "instance.censures", kind: k.number, cost: costFetched, topic: ofInstance,
			doc:  "How many servers censure it on Fediseer",
			read: fromReputation(func(censures int, _ bool) value { return count(censures) }),
		},
		{
			name: "instance.guaranteed", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "It has a guarantor on Fediseer",
			read: fromReputation(func(_ int, guaranteed bool) value { return flag(guaranteed) }),
		},
	}
}

func (s *subject) strikes() value {
	return ask(s, s.facts.Gate.Records, s.authorID(), func(r gatefacts.Records) (value, error) {
		active, _, err := r.Strikes(s.ctx, s.authorID())
		return count(active), err
	})
}

func (s *subject) labelsOf(actorID string) value {
	return ask(s, s.facts.Gate.Records, actorID, func(r gatefacts.Records) (value, error) {
		labels, err := r.Labels(s.ctx, actorID)
		return texts(labels...), err
	})
}

func (s *subject) isFollowed() value {
	return ask(s, s.facts.Gate.Backend, s.authorID(), func(b gatefacts.Backend) (value, error) {
		followed, err := b.Followed(s.ctx, s.authorID())
		return flag(followed), err
	})
}

func (s *subject) karma() value {
	return ask(s, s.facts.Gate.Backend, s.authorID(), func(b gatefacts.Backend) (value, error) {
		karma, err := b.Karma(s.ctx, s.authorID())
		return count(karma), err
	})
}

// fromAccount makes the reader of one flag of the author's account on the backend.
func fromAccount(pick func(staff, banned, silenced bool) bool) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Backend, s.authorID(), func(b gatefacts.Backend) (value, error) {
			staff, banned, silenced, err := b.Account(s.ctx, s.authorID())
			return flag(pick(staff, banned, silenced)), err
		})
	}
}

// fromDomainBlock makes the reader of how the backend restricts the author's server.
func fromDomainBlock(pick func(blocked, silenced bool) bool) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Backend, s.remoteHost(), func(b gatefacts.Backend) (value, error) {
			blocked, silenced, err := b.Domain(s.ctx, s.event.Host)
			return flag(pick(blocked, silenced)), err
		})
	}
}

// fromReputation makes the reader of what Fediseer says about the author's server.
func fromReputation(pick func(censures int, guaranteed bool) value) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Reputation, s.remoteHost(), func(r gatefacts.Reputation) (value, error) {
			censures, guaranteed, err := r.Reputation(s.ctx, s.event.Host)
			return pick(censures, guaranteed), err
		})
	}
}
