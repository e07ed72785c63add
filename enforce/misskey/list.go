package misskey

import (
	"context"
	"errors"
	"slices"
	"strings"

	"fedigate/internal/backend"
)

func (s *server) List(ctx context.Context, q backend.Query, page string) (backend.Batch, error) {
	endpoint, p := "notes", params{Local: q.Local}
	switch {
	case q.Thread.ID != "":
		return s.threadPage(ctx, q.Thread.ID, page)
	case q.Author.ID != "":
		endpoint, p = "users/notes", notesBy(q.Author.ID)
	case q.Feed != backend.Posts:
		return backend.Batch{}, backend.ErrUnsupported
	}

	notes, next, err := s.pageBefore(ctx, endpoint, p, page)
	if err == nil && q.Author.ID != "" && page == "" && len(notes) == 0 {
		err = s.checkNotBlocked(ctx, q.Author.ID)
		if errors.Is(err, backend.ErrBlocked) {
			return backend.Batch{Gap: err.Error()}, nil
		}
	}
	if err != nil {
		return backend.Batch{}, err
	}

	entries, err := s.readableEntries(ctx, notes)
	return backend.Batch{Entries: entries, Cursor: next, More: next != ""}, err
}

// pageBefore returns the page of notes before an id, and the id for the next page, if there is one.
func (s *server) pageBefore(
	ctx context.Context, endpoint string, p params, id string,
) (page []note, next string, err error) {
	p.UntilID, p.Limit = id, pageSize
	err = s.call(ctx, endpoint, p, &page)
	if err == nil && len(page) >= pageSize && page[len(page)-1].ID != id {
		next = page[len(page)-1].ID
	}
	return page, next, err
}

// threadPage reads one page of the direct replies to one note, because the API returns one level at a
// time. The cursor lists the notes whose replies are still to be read. The first may have the form
// "ID<UNTIL", to continue at a later page.
func (s *server) threadPage(ctx context.Context, root, cursor string) (backend.Batch, error) {
	open := strings.Fields(cursor)
	if len(open) == 0 {
		open = []string{root}
	}

	parent, until, _ := strings.Cut(open[0], "<")
	notes, next, err := s.pageBefore(ctx, "notes/children", params{NoteID: parent}, until)
	if err != nil {
		return backend.Batch{}, err
	}

	open[0] = parent + "<" + next
	if next == "" {
		open = open[1:]
	}

	// notes/children also returns quotes, which are not replies.
	notes = slices.DeleteFunc(notes, func(n note) bool { return n.ReplyID != parent })
	for _, n := range notes {
		if n.RepliesCount > 0 {
			open = append(open, n.ID)
		}
	}

	entries, err := s.readableEntries(ctx, notes)
	return backend.Batch{Entries: entries, Cursor: strings.Join(open, " "), More: len(open) > 0}, err
}

// Moderators is unsupported, because Misskey's channels are not actors.
func (s *server) Moderators(context.Context, backend.Item) ([]backend.Account, error) {
	return nil, backend.ErrUnsupported
}
