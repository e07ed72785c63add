package conformance

import (
	"errors"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

func (s suite) person(name string) backend.Person {
	s.Helper()
	p, err := s.Bot.Person(s.Context(), name)
	s.expect("Person "+name, err, nil)
	return p
}

func (s suite) entry(url string) backend.Entry {
	s.Helper()
	e, err := s.Bot.Find(s.Context(), url)
	s.expect("Find "+url, err, nil)
	return e
}

// orSkip returns a setting of the fixture, or skips the test if it is empty.
func (s suite) orSkip(setting, what string) string {
	s.Helper()
	if setting == "" {
		s.Skip("the fixture has no " + what)
	}
	return setting
}

// withItemLeft uses the comment instead of the post, if an earlier part has deleted the post.
func (s suite) withItemLeft() suite {
	if s.Post == "" || !s.Driver.Can[backend.Remove].Final {
		return s
	}
	if _, err := s.Bot.Item(s.Context(), s.author, s.Post); errors.Is(err, backend.ErrUnknown) {
		s.Post = s.orSkip(s.Comment, "comment, and the post has been deleted")
	}
	return s
}

// withAccountLeft picks the account for op. If op is final, it picks one that no earlier part has
// deleted.
func (s suite) withAccountLeft(op backend.Op) suite {
	if !s.Driver.Can[op].Final || !s.Destroy {
		s.author = s.account()
		return s
	}

	for _, handle := range s.Spares {
		p, err := s.Bot.Person(s.Context(), handle)
		if errors.Is(err, backend.ErrUnknown) || p.Banned {
			continue
		}
		s.expect("Person "+handle, err, nil)
		s.Author, s.author = backend.Who{ID: p.URL, Host: domain.Of(p.URL), Name: p.Name}, p.Account
		return s
	}

	a, err := s.Bot.Account(s.Context(), s.Author, false)
	if errors.Is(err, backend.ErrUnknown) || a.Banned {
		s.Skip("the author has been deleted, and the fixture has no spare account left")
	}

	s.expect("find the author", err, nil)
	s.author = a
	return s
}

// withLocalTarget points a Call at the local member or community, instead of the remote author.
func (s suite) withLocalTarget(c backend.Call) backend.Call {
	if c.Op != backend.Admin {
		c.Community = s.orSkip(s.LocalCommunity, "local community")
	}
	if c.Op == backend.RemoveCommunity {
		c.Account, c.Item = backend.Account{}, s.entry(c.Community).Item
	} else {
		c.Account = s.person(s.orSkip(s.Member, "local member")).Account
	}
	return c
}

// application approves or denies an applicant. The opposite answer must then change nothing.
func (s suite) application(c backend.Call) {
	name, opposite := s.ToApprove, backend.Deny
	if c.Op == backend.Deny {
		name, opposite = s.ToDeny, backend.Approve
	}

	p := s.person(s.orSkip(name, "applicant"))
	if !p.Pending {
		s.Fatalf("%s is not waiting for approval: %+v", name, p)
	}

	c.Account, c.Item = p.Account, backend.Item{ID: p.Application}
	_, err := s.do(s.Bot, c)
	s.expect("Do", err, nil)

	denied := c.Op == backend.Deny
	c.Op, c.Key = opposite, c.Key+"o"
	_, err = s.do(s.Bot, c)
	if !errors.Is(err, backend.ErrUnknown) { // some servers forget the application
		s.expect("the opposite answer", err, backend.ErrAlready)
	}

	after, err := s.Bot.Person(s.Context(), name)
	if denied && errors.Is(err, backend.ErrUnknown) { // most servers delete the account
		return
	}

	s.expect("find the applicant again", err, nil)
	if after.Pending || !denied && after.Banned {
		s.Errorf("afterwards: %+v", after)
	}
}

func (s suite) fetchPost(c backend.Call) {
	c.Item = backend.Item{URL: s.orSkip(s.ToFetch, "post to fetch")}
	_, err := s.Bot.Item(s.Context(), s.author, s.ToFetch)
	s.expect("the post, before it is fetched", err, backend.ErrUnknown)
	_, err = s.do(s.Bot, c)
	s.expect("Do", err, nil)
	_, err = s.Bot.Item(s.Context(), s.author, s.ToFetch)
	s.expect("the fetched post", err, nil)

	c.Item.URL += "0404"
	_, err = s.do(s.Bot, c)
	s.expect("a post that does not exist", err, backend.ErrUnknown)
}

func (s suite) allowHost(c backend.Call) {
	if s.Allowlist {
		s.doAndUndo(c)
		return
	}
	receipt, err := s.do(s.Bot, c)
	if err == nil {
		s.Fatalf("it started an allowlist, or the fixture should say that there is one; undo: %v",
			s.undo(s.Bot, c, receipt))
	}
	s.expect("without an allowlist", err, backend.ErrAlready)
}
