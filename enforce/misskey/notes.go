package misskey

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// maxText is MAX_NOTE_TEXT_LENGTH in const.ts.
const maxText = 3000

type note struct {
	record
	// URI is absent from a local note.
	URI, UserID, ReplyID, Text string
	VisibleUserIDs             []string

	// URL is the address that a browser shows for a remote note, if that is not its URI.
	URL, CW, Visibility, RenoteID, DeletedAt string
	CreatedAt, UpdatedAt                     time.Time
	Mentions, Tags                           []string
	RepliesCount                             int
	// IsHidden is set, and the content left out, if the gate's account may not read the note.
	IsHidden bool
	Reply    *note
	Poll     *struct{ Choices []struct{ Text string } }
	Files    []struct {
		URL, Comment, Blurhash string
		IsSensitive            bool
	}
}

func (s *server) toItem(n note) backend.Item {
	return backend.Item{ID: n.ID, URL: cmp.Or(n.URI, s.localURL("notes", n.ID)), Comment: n.ReplyID != ""}
}

// eachNote visits a user's notes, except plain boosts. It sees only what the gate's account may see:
// even a moderator cannot read followers-only notes.
func (s *server) eachNote(ctx context.Context, userID string, visit func(note) bool) error {
	_, err := walk(ctx, s, "users/notes", notesBy(userID), maxPages, func(n note) bool {
		return cmp.Or(n.UserID, userID) != userID || visit(n)
	})
	return err
}

func notesBy(userID string) params {
	return params{UserID: userID, WithReplies: true, WithChannelNotes: true, WithRenotes: new(false)}
}

// Item searches the author's notes, since ap/show would download one that was dropped.
func (s *server) Item(ctx context.Context, author backend.Account, url string) (backend.Item, error) {
	if id, ok := s.localID("notes", url); ok {
		var n note
		err := s.call(ctx, "notes/show", params{NoteID: id}, &n)
		switch {
		case err == nil && n.ID == id && n.UserID == author.ID:
			return s.toItem(n), nil
		case err != nil && !isMissingEndpoint(err):
			return backend.Item{}, err
		}
	}

	var found backend.Item
	err := s.eachNote(ctx, author.ID, func(n note) bool {
		if item := s.toItem(n); item.URL == url {
			found = item
		}
		return found.ID == ""
	})
	if err == nil && found.ID == "" {
		err = cmp.Or(s.checkNotBlocked(ctx, author.ID), backend.ErrUnknown)
	}
	return found, err
}

func (s *server) Items(ctx context.Context, author backend.Account) ([]backend.Item, error) {
	var items []backend.Item
	err := s.eachNote(ctx, author.ID, func(n note) bool {
		items = append(items, s.toItem(n))
		return len(items) < backend.MaxItems
	})
	if err == nil && len(items) == 0 {
		err = s.checkNotBlocked(ctx, author.ID)
	}
	return items, err
}

// checkNotBlocked returns backend.ErrBlocked if a user blocks the gate's account. The list of
// that user's notes is then empty, even for an administrator (server/api/endpoints/users/notes.ts).
func (s *server) checkNotBlocked(ctx context.Context, userID string) error {
	var relation struct{ IsBlocked bool }
	err := s.call(ctx, "users/show", params{UserID: userID}, &relation)
	switch {
	case isMissingEndpoint(err), errors.Is(err, backend.ErrUnknown):
		return nil
	case relation.IsBlocked:
		return backend.ErrBlocked
	}
	return err
}

func (s *server) deleteNote(ctx context.Context, id string) error {
	err := s.call(ctx, "notes/delete", params{NoteID: id}, nil)
	// The server checks its limit of one deletion a second first, even for a note that is gone.
	f := api.AsFailure(err)
	if f != nil && f.Kind == api.RouteThrottled {
		if errors.Is(s.call(ctx, "notes/show", params{NoteID: id}, nil), backend.ErrUnknown) {
			return backend.ErrAlready
		}
	}
	return alreadyIfUnknown(err)
}

// fetch has the server download a note. Sharkey answers 500 if it cannot get it.
func (s *server) fetch(ctx context.Context, url string) error {
	var answer struct{ Type string }
	err := s.call(ctx, "ap/show", params{URI: url}, &answer)
	failed := []string{"REQUEST_FAILED", "RESPONSE_INVALID", "URI_INVALID", "FEDERATION_NOT_ALLOWED", "INTERNAL_ERROR"}
	f := api.AsFailure(err)
	if f != nil && slices.Contains(failed, f.Code) || err == nil && answer.Type != "Note" {
		return backend.ErrUnknown
	}
	return err
}

// noteParams returns the note for a Reply or a Message. Its text may quote spam, so mentions and
// hashtags are disabled.
func noteParams(c backend.Call) params {
	p := params{Text: new(truncate(c.Text, maxText)), NoExtractMentions: true, NoExtractHashtags: true}
	if c.Op == backend.Reply {
		p.Visibility, p.ReplyID = "home", c.Item.ID
	} else {
		p.Visibility, p.VisibleUserIDs = "specified", []string{c.Account.ID}
	}
	return p
}

func (s *server) createNote(ctx context.Context, p params) (backend.Receipt, error) {
	var answer struct{ CreatedNote record }
	err := s.call(ctx, "notes/create", p, &answer)
	if err != nil || answer.CreatedNote.ID == "" {
		return backend.Receipt{}, err
	}
	return backend.Receipt{IDs: []string{answer.CreatedNote.ID}}, nil
}

// deleteOwnNote undoes a Reply or a Message. Without a receipt, it finds the note by its text.
func (s *server) deleteOwnNote(ctx context.Context, c backend.Call, r backend.Receipt) error {
	if len(r.IDs) > 0 {
		return s.deleteNote(ctx, r.IDs[0])
	}

	self, err := s.selfID(ctx)
	if err != nil {
		return err
	}

	id, sent := "", noteParams(c)
	err = s.eachNote(ctx, self, func(n note) bool {
		if n.Text == *sent.Text && n.ReplyID == sent.ReplyID && slices.Equal(n.VisibleUserIDs, sent.VisibleUserIDs) {
			id = n.ID
		}
		return id == ""
	})
	if err != nil || id == "" {
		return cmp.Or(err, backend.ErrAlready)
	}
	return s.deleteNote(ctx, id)
}
