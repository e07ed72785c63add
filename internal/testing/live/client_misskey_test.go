package live

import (
	"context"
	"net/http"
	"strings"

	"fedigate/internal/web/api"
)

// misskeyClient is a user of Misskey or Sharkey.
type misskeyClient struct {
	api *api.Client
	// home is the server's public address.
	home string
	// ids caches the server's own id for each ActivityPub id, because Misskey allows 30 look-ups an hour.
	ids map[string]string
}

func newMisskeyClient(c *api.Client) *misskeyClient {
	return &misskeyClient{api: c, ids: map[string]string{}}
}

// misskeyParams holds the parameters of all the endpoints that the client calls.
type misskeyParams struct {
	URI            string   `json:"uri,omitempty"`
	UserID         string   `json:"userId,omitempty"`
	NoteID         string   `json:"noteId,omitempty"`
	ReplyID        string   `json:"replyId,omitempty"`
	RenoteID       string   `json:"renoteId,omitempty"`
	ReportID       string   `json:"reportId,omitempty"`
	Text           string   `json:"text,omitempty"`
	Description    string   `json:"description,omitempty"`
	Comment        string   `json:"comment,omitempty"`
	Reaction       string   `json:"reaction,omitempty"`
	Visibility     string   `json:"visibility,omitempty"`
	VisibleUserIDs []string `json:"visibleUserIds,omitempty"`
	Limit          int      `json:"limit,omitempty"`

	Poll   *misskeyPoll `json:"poll,omitempty"`
	Choice *int         `json:"choice,omitempty"`
}

type misskeyPoll struct {
	Choices []string `json:"choices"`
}

func (c *misskeyClient) call(ctx context.Context, endpoint string, p misskeyParams, into any) error {
	_, err := c.api.Do(ctx, api.Request{Method: http.MethodPost, Path: "/api/" + endpoint, Body: p, Into: into})
	return err
}

// resolve returns the server's own id for a user or a note.
func (c *misskeyClient) resolve(ctx context.Context, address string) (string, error) {
	if path, local := strings.CutPrefix(address, c.home+"/"); local {
		_, id, _ := strings.Cut(path, "/")
		return id, nil
	}
	if c.ids[address] == "" {
		var answer struct{ Object struct{ ID string } }
		if err := c.call(ctx, "ap/show", misskeyParams{URI: address}, &answer); err != nil {
			return "", err
		}
		c.ids[address] = answer.Object.ID
	}
	return c.ids[address], nil
}

func (c *misskeyClient) onNote(ctx context.Context, endpoint, address string, p misskeyParams, into any) (err error) {
	p.NoteID, err = c.resolve(ctx, address)
	if err != nil {
		return err
	}
	return c.call(ctx, endpoint, p, into)
}

// ActorID also learns the server's address, which the other methods need.
func (c *misskeyClient) ActorID(ctx context.Context) (string, error) {
	var meta struct{ URI string }
	if err := c.call(ctx, "meta", misskeyParams{}, &meta); err != nil {
		return "", err
	}
	c.home = meta.URI
	var me struct{ ID string }
	err := c.call(ctx, "i", misskeyParams{}, &me)
	return c.home + "/users/" + me.ID, err
}

func (c *misskeyClient) SetBio(ctx context.Context, text string) error {
	return c.call(ctx, "i/update", misskeyParams{Description: text}, nil)
}

func (*misskeyClient) CreateCommunity(context.Context, string) (string, error) {
	return "", errNotOffered
}

func (c *misskeyClient) Follow(ctx context.Context, actorID string, on bool) error {
	id, err := c.resolve(ctx, actorID)
	if err != nil {
		return err
	}
	var state struct{ IsFollowing, HasPendingFollowRequestFromYou bool }
	if err := c.call(ctx, "users/show", misskeyParams{UserID: id}, &state); err != nil {
		return err
	}
	switch {
	case on && !state.IsFollowing:
		return c.call(ctx, "following/create", misskeyParams{UserID: id}, nil)
	case !on && state.IsFollowing:
		return c.call(ctx, "following/delete", misskeyParams{UserID: id}, nil)
	case !on && state.HasPendingFollowRequestFromYou:
		return c.call(ctx, "following/requests/cancel", misskeyParams{UserID: id}, nil)
	}
	return nil
}

func (c *misskeyClient) Write(ctx context.Context, d draft) (string, error) {
	return c.create(ctx, d, nil)
}

func (c *misskeyClient) WritePoll(ctx context.Context, d draft) (string, error) {
	return c.create(ctx, d, &misskeyPoll{Choices: []string{"tea", "coffee"}})
}

func (c *misskeyClient) Choose(ctx context.Context, id string) error {
	return c.onNote(ctx, "notes/polls/vote", id, misskeyParams{Choice: new(0)}, nil)
}

func (c *misskeyClient) create(ctx context.Context, d draft, poll *misskeyPoll) (_ string, err error) {
	p := misskeyParams{Text: d.Text, Poll: poll}
	if d.To.Handle != "" {
		p.Text = "@" + d.To.Handle + " " + d.Text
	}
	if d.ReplyTo != "" {
		p.ReplyID, err = c.resolve(ctx, d.ReplyTo)
		if err != nil {
			return "", err
		}
	}
	if d.Private {
		to, err := c.resolve(ctx, d.To.ID)
		if err != nil {
			return "", err
		}
		p.Visibility, p.VisibleUserIDs = "specified", []string{to}
	}
	var answer struct{ CreatedNote struct{ ID string } }
	err = c.call(ctx, "notes/create", p, &answer)
	return c.home + "/notes/" + answer.CreatedNote.ID, err
}

func (*misskeyClient) Edit(context.Context, string, draft) error { return errNotOffered }

func (c *misskeyClient) Delete(ctx context.Context, id string) error {
	return c.onNote(ctx, "notes/delete", id, misskeyParams{}, nil)
}

func (c *misskeyClient) Vote(ctx context.Context, id string, on bool) error {
	if on {
		return c.onNote(ctx, "notes/reactions/create", id, misskeyParams{Reaction: "🎉"}, nil)
	}
	return c.onNote(ctx, "notes/reactions/delete", id, misskeyParams{}, nil)
}

func (c *misskeyClient) Boost(ctx context.Context, id string, on bool) error {
	if !on {
		return c.onNote(ctx, "notes/unrenote", id, misskeyParams{}, nil)
	}
	note, err := c.resolve(ctx, id)
	if err != nil {
		return err
	}
	return c.call(ctx, "notes/create", misskeyParams{RenoteID: note}, nil)
}

// Report forwards the report only if the user is a moderator: nobody else can.
func (c *misskeyClient) Report(ctx context.Context, id, reason string) error {
	var note struct{ ID, UserID string }
	if err := c.onNote(ctx, "notes/show", id, misskeyParams{}, &note); err != nil {
		return err
	}
	comment := "Note: " + id + "\nLocal Note: " + c.home + "/notes/" + note.ID + "\n-----\n" + reason
	if err := c.call(ctx, "users/report-abuse", misskeyParams{UserID: note.UserID, Comment: comment}, nil); err != nil {
		return err
	}
	var newest []struct{ ID string }
	err := c.call(ctx, "admin/abuse-user-reports", misskeyParams{Limit: 1}, &newest)
	if api.HasStatus(err, http.StatusForbidden) {
		return nil
	}
	if err != nil || len(newest) == 0 {
		return err
	}
	return c.call(ctx, "admin/forward-abuse-user-report", misskeyParams{ReportID: newest[0].ID}, nil)
}

func (c *misskeyClient) Inbox(ctx context.Context) (texts []string, err error) {
	var notes []struct{ Text string }
	err = c.call(ctx, "notes/mentions", misskeyParams{Limit: 50}, &notes)
	for _, note := range notes {
		texts = append(texts, note.Text)
	}
	return texts, err
}
