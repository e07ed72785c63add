package conformance

import (
	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

func (s suite) self() backend.Account {
	s.Helper()
	self, err := s.Bot.Self(s.Context())
	s.expect("Self", err, nil)
	return self
}

func (s suite) localAccounts() {
	self := s.self()
	a, err := s.Bot.Local(s.Context(), self.Handle)
	if err != nil || a.ID != self.ID || a.Handle != self.Handle {
		s.Errorf("the bot by its name: %+v, %v", a, err)
	}
	for _, name := range []string{"", "conformance_nobody", s.author.Handle, s.Author.Name} {
		_, err := s.Bot.Local(s.Context(), name)
		s.expect("the local account "+name, err, backend.ErrUnknown)
	}
}

// staffPost posts as privately as the server can: to the bot itself, or else in the community.
func (s suite) staffPost(c backend.Call) {
	if !s.Destroy {
		s.Skip("it cannot be taken back")
	}

	community := c.Community
	c.Community, c.Draft = "", backend.Draft{
		Title:    "Conformance test",
		Warning:  "A test",
		Audience: []backend.Account{s.self()},
	}

	_, err := s.do(s.Bot, c)
	f := api.AsFailure(err)
	if f == nil || f.Kind != api.Refused {
		s.Fatalf("a post without a visibility: got %v, want a refusal", err)
	}

	c.Draft.Visibility = backend.Direct
	if s.Driver.Markup == backend.Markdown {
		c.Community, c.Draft.Audience = community, nil
		if _, err := s.do(s.Bot, c); err == nil {
			s.Fatal("a direct post went to a community")
		}
		c.Draft.Visibility = backend.Public
	}

	receipt, err := s.do(s.Bot, c)
	s.expect("Do", err, nil)
	if len(receipt.IDs) != 1 {
		s.Errorf("the receipt is %+v", receipt)
	}
	s.expect("Undo", s.undo(s.Bot, c, receipt), backend.ErrUnsupported)
}
