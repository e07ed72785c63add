package policy

import (
	"regexp"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/gatefacts"
)

// Each account and each post of these may cost a request.
const (
	maxRecipients  = 32
	maxTargetPosts = 4
)

// target returns the accounts that an Event follows, answers, votes on or is sent to.
func (s *subject) target() value {
	ev := s.event
	switch ev.Kind {
	case inspect.KindFollow:
		return firstAccounts(ev.Targets)
	case inspect.KindMessage:
		return firstAccounts(ev.Content.Mentions)
	case inspect.KindVote:
		return s.writersOf(ev.Targets)
	case inspect.KindComment:
		return s.answered()
	default:
		return accounts()
	}
}

func firstAccounts(ids []string) value {
	if len(ids) == 0 {
		return unknown(unstated)
	}
	v := accounts(ids[:min(len(ids), maxRecipients)]...)
	if len(ids) > maxRecipients {
		v.partial = "it names too many accounts to test them all"
	}
	return v
}

func (s *subject) answered() value {
	ev := s.event
	if ev.Stored {
		return ask(s, s.facts.Gate.Writers, ev.ID, func(w gatefacts.Writers) (value, error) {
			id, err := w.Answered(s.ctx, ev.ID)
			return accounts(id), err
		})
	}
	v := s.writersOf(ev.Parents)
	if v.unknown == "" || len(ev.Parents) != 1 || s.ctx.Err() != nil {
		return v
	}
	// The post cannot be had; it may be private. A reply mentions whom it answers, who is on that post's server.
	var there []string
	for _, id := range ev.Content.Mentions {
		host := domain.Of(id)
		if host != "" && host == domain.Of(ev.Parents[0]) {
			there = append(there, id)
		}
	}
	if len(there) == 1 {
		return accounts(there...)
	}
	return v
}

// statusID matches the ids of Mastodon and GoToSocial, which start with the author's.
var statusID = regexp.MustCompile(`^(https?://[^/]+(?:/ap)?/users/[^/?#]+)/statuses/\w+$`)

func (s *subject) writersOf(posts []string) value {
	all := accounts()
	for _, post := range posts[:min(len(posts), maxTargetPosts)] {
		if m := statusID.FindStringSubmatch(post); m != nil {
			all.texts = append(all.texts, m[1])
			continue
		}
		one := ask(s, s.facts.Gate.Writers, post, func(w gatefacts.Writers) (value, error) {
			id, err := w.Writer(s.ctx, post)
			return texts(id), err
		})
		all.texts = append(all.texts, one.texts...)
		if one.unknown != "" {
			all.partial = "the post's author is not known: " + one.unknown
		}
	}
	switch {
	case len(posts) == 0:
		return unknown(unstated)
	case len(all.texts) == 0:
		return unknown(all.partial)
	case len(posts) > maxTargetPosts:
		all.partial = "it names too many posts to test them all"
	}
	return all
}
