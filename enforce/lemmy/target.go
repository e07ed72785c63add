package lemmy

import (
	"cmp"
	"net/url"
	"strconv"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
)

// id is the server's number for something. No row has 0.
type id int64

func (i id) String() string { return strconv.FormatInt(int64(i), 10) }

// parseID reads a stored id. The empty string is 0.
func parseID(text string) (id, error) {
	n, err := strconv.ParseInt(cmp.Or(text, "0"), 10, 64)
	if err != nil || n < 0 {
		return 0, refusal("%q is not an id of this server", clip.Start(text, 40))
	}
	return id(n), nil
}

func parseIDs(texts []string) ([]id, error) {
	ids := make([]id, len(texts))
	for i, text := range texts {
		var err error
		ids[i], err = parseID(text)
		if err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// receiptOf returns a receipt with the id of what was made, or an empty one if the answer had no id.
func receiptOf(made id) backend.Receipt {
	if made == 0 {
		return backend.Receipt{}
	}
	return backend.Receipt{IDs: []string{made.String()}}
}

// target is a Call with its ids parsed.
type target struct {
	backend.Call
	person, item, post id
}

// targetOf parses a Call's ids, and checks that it has those that its operation needs.
func targetOf(c backend.Call) (target, error) {
	ids, err := parseIDs([]string{c.Account.ID, c.Item.ID, c.Item.Post})
	if err != nil {
		return target{}, err
	}

	t := target{Call: c, person: ids[0], item: ids[1], post: ids[2]}
	if !c.Item.Comment {
		t.post = t.item
	}

	switch c.Op {
	case backend.BlockHost, backend.AllowHost, backend.Fetch:
	case backend.Resolve:
		if t.item == 0 && t.person == 0 {
			return t, refusal("%s needs an item or an account", c.Op)
		}
	case backend.Ban, backend.CommunityBan, backend.PurgeAccount, backend.Message, backend.Approve, backend.Deny,
		backend.Moderator, backend.Admin:
		if t.person == 0 {
			return t, refusal("%s needs an account", c.Op)
		}
	case backend.RemoveCommunity:
		if t.item == 0 || !c.Item.Group {
			return t, refusal("%s needs a community", c.Op)
		}
	default:
		if t.item == 0 || c.Item.Group && c.Op != backend.PurgeItem {
			return t, refusal("%s needs a post or a comment", c.Op)
		}
	}
	return t, nil
}

// The kinds of object, spelled as in the API's paths and parameters.
const (
	postKind      = "post"
	commentKind   = "comment"
	communityKind = "community"
	messageKind   = "private_message"
	personKind    = "person"
)

func plural(kind string) string {
	if kind == communityKind {
		return "communities"
	}
	return kind + "s"
}

func kindOf(item backend.Item) string {
	switch {
	case item.Group:
		return communityKind
	case item.Comment:
		return commentKind
	}
	return postKind
}

func (t target) kind() string { return kindOf(t.Item) }

// itemForm returns a form that names the item.
func (t target) itemForm() form {
	switch {
	case t.Item.Group:
		return form{CommunityID: t.item}
	case t.Item.Comment:
		return form{CommentID: t.item}
	}
	return form{PostID: t.item}
}

func (t target) itemQuery() url.Values { return url.Values{t.kind() + "_id": {t.item.String()}} }
