package misskey

import (
	"context"
	"strings"

	"fedigate/internal/backend"
)

func (s *server) Local(ctx context.Context, name string) (backend.Account, error) {
	if name == "" || strings.Contains(name, "@") {
		return backend.Account{}, backend.ErrUnknown
	}
	var u user
	if err := s.call(ctx, "users/show", params{Username: name}, &u); err != nil {
		return backend.Account{}, err
	}
	if u.ID == "" || u.Host != "" {
		return backend.Account{}, backend.ErrUnknown
	}
	return s.toAccount(u), nil
}

func (s *server) staffPost(ctx context.Context, c backend.Call) (backend.Receipt, error) {
	d, text := c.Draft, c.Text
	visibilities := map[backend.Visibility]string{
		backend.Direct:    "specified",
		backend.Followers: "followers",
		backend.Unlisted:  "home",
		backend.Public:    "public",
	}

	p := params{CW: d.Warning, NoExtractMentions: true, NoExtractHashtags: true, Visibility: visibilities[d.Visibility]}
	switch {
	case c.Community != "":
		return backend.Receipt{}, refuse("notes/create",
			"not posted, as this server has no communities; set audience in place of community")
	case p.Visibility == "": // the server would make the note public
		return backend.Receipt{}, refuse("notes/create", "not posted, as it has no visibility")
	case d.Visibility == backend.Direct:
		for _, a := range d.Audience {
			p.VisibleUserIDs = append(p.VisibleUserIDs, a.ID)
		}
	case len(d.Audience) > 0:
		// Only mentions reach the audience, so they are enabled. A word joiner disables those in the text.
		mentions := ""
		for _, a := range d.Audience {
			mentions += "@" + a.Handle + " "
		}
		text = mentions + strings.ReplaceAll(text, "@", "@\u2060")
		p.NoExtractMentions = false
	}

	p.Text = new(truncate(text, maxText))
	p.LocalOnly = d.LocalOnly
	return s.createNote(ctx, p)
}
