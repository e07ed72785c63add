package mastodon

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"fedigate/internal/backend"
)

// localOnlyMethod is how a server keeps a status from federating. It is zero on
// Mastodon, which ignores the local_only that some of its forks have.
type localOnlyMethod uint8

const (
	// byFlag is GoToSocial's local_only.
	byFlag localOnlyMethod = iota + 1
	// byVisibility is Akkoma's "local", which every local user can read.
	byVisibility
)

func (c *client) Local(ctx context.Context, name string) (backend.Account, error) {
	if name == "" || strings.Contains(name, "@") {
		return backend.Account{}, backend.ErrUnknown
	}
	p, err := c.byHandle(ctx, name)
	if err != nil {
		return backend.Account{}, err
	}
	if !strings.EqualFold(p.Acct, name) {
		return backend.Account{}, backend.ErrUnknown
	}
	return p.accountState().account(p.ID, p.localActorID()), nil
}

// composePost builds the status for a staff post, or refuses options that the server cannot honour.
func (c *client) composePost(call backend.Call) (newStatus, error) {
	d := call.Draft
	refuse := func(why string) (newStatus, error) {
		return newStatus{}, refused(string(call.Op), "not posted, as "+why)
	}

	visibilities := map[backend.Visibility]string{
		backend.Direct:    "direct",
		backend.Followers: "private",
		backend.Unlisted:  "unlisted",
		backend.Public:    "public",
	}

	s := newStatus{Warning: d.Warning, ContentType: "text/plain", Visibility: visibilities[d.Visibility]}
	switch {
	case call.Community != "":
		return refuse("this server has no communities; set audience in place of community")
	case s.Visibility == "": // the account's default would apply
		return refuse("it has no visibility")
	case !d.LocalOnly:
	case c.localOnly == byFlag:
		s.LocalOnly = true
	case d.Visibility == backend.Direct: // a direct post reaches only its audience, which is local
	case c.localOnly == byVisibility && d.Visibility == backend.Public:
		s.Visibility = "local"
	default:
		return refuse(fmt.Sprintf(
			`this server cannot keep a post with visibility = %q local; make it "direct", or leave local_only out`,
			d.Visibility,
		))
	}

	var handles []string
	for _, a := range d.Audience {
		var one newStatus
		c.server.addressTo(&one, a)
		s.To = append(s.To, one.To...)
		s.AllowedMentions = append(s.AllowedMentions, one.AllowedMentions...)
		handles = append(handles, a.Handle)
	}

	room := c.maxStatusLength - utf8.RuneCountInString(d.Warning)
	s.Status = truncate(disableMentions(call.Text), room)
	if len(handles) > 0 {
		mentions := strings.Join(handles, " @")
		if utf8.RuneCountInString(mentions)+len("@ …") >= room {
			return refuse("its audience leaves no room for the text")
		}
		s.Status = statusText(mentions, call.Text, room)
	}
	return s, nil
}
