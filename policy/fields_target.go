package policy

import (
	"regexp"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/gatefacts"
)

// These limit the "target" field, because each account and each post may cost a request.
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
		return s.authorsOf(ev.Targets)
	case inspect.KindComment:
		return s.repliedTo()
	default:
		return accounts()
	}
}

// firstAccounts returns up to maxRecipients of ids.
func firstAccounts(ids []string) value {
	if len(ids) == 0 {
		return unknown(notStated)
	}
	v := accounts(ids[:min(len(ids), maxRecipients)]...)
	if len(ids) > maxRecipients {
		v.partial = "it names too many accounts to test them all"
	}
	return v
}

// repliedTo returns the author of the post that a comment answers.
func (s *subject) repliedTo() value {
	ev := s.event
	if ev.Stored {
		return ask(s, s.facts.Gate.ItemAuthors, ev.ID, func(w gatefacts.ItemAuthors) (value, error) {
			id, err := w.Answered(s.ctx, ev.ID)
			return accounts(id), err
		})
	}
	v := s.authorsOf(ev.Parents)
	if v.unknown == "" || len(ev.Parents) != 1 || s.ctx.Err() != nil {
		return v
	}

	// The parent is not available; it may be private. But a reply mentions the account that
	// it answers, and that account is on the parent's server.
	var onParentHost []string
	for _, id := range ev.Content.Mentions {
		host := domain.Of(id)
		if host != "" && host == domain.Of(ev.Parents[0]) {
			onParentHost = append(onParentHost, id)
		}
	}
	if len(onParentHost) == 1 {
		return accounts(onParentHost...)
	}
	return v
}

// statusID matches the post ids of Mastodon and GoToSocial, which start with the author's id.
var statusID = regexp.MustCompile(`^(https?://[^/]+(?:/ap)?/users/[^/?#]+)/statuses/\w+$`)

// authorsOf returns the authors of up to maxTargetPosts posts, which are given by id.
func (s *subject) authorsOf(posts []string) value {
	all := accounts()
	for _, post := range posts[:min(len(posts), maxTargetPosts)] {
		if m := statusID.FindStringSubmatch(post); m != nil {
			all.texts = append(all.texts, m[1])
			continue
		}
		one := ask(s, s.facts.Gate.ItemAuthors, post, func(w gatefacts.ItemAuthors) (value, error) {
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
		return unknown(notStated)
	case len(all.texts) == 0:
		return unknown(all.partial)
	case len(posts) > maxTargetPosts:
		all.partial = "it names too many posts to test them all"
	}
	return all
}
