package misskey

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
)

const (
	listUsers = "admin/show-users"
	// beforeAll sorts before every id.
	beforeAll = "0"
	// smallPageSize is the size of a page whose entries each cost a further request.
	smallPageSize = 25
	// updateLag is how long after a note its author's updatedAt may be set. Sharkey 2025 batches such
	// writes.
	updateLag = 5 * time.Minute
)

// position is the cursor of a feed. Its JSON form is stored.
type position struct {
	// After is the id of the last note, account or report that was returned.
	After string `json:"after"`

	// AuthorsNext is set if the next poll reads the notes author by author, instead of the list of all
	// notes.
	AuthorsNext bool `json:"authors_next,omitempty"`
	// Active is the updatedAt of the last author whose notes were read. Since is the time after which
	// the next author's notes are new.
	Active time.Time `json:"active,omitzero"`
	Since  time.Time `json:"since,omitzero"`

	// Applicant is used instead of After while reading the applications from before the first poll.
	Applicant string `json:"applicant,omitempty"`
	// Offset is where in the list of accounts to look for the next ones.
	Offset int `json:"offset,omitempty"`
}

func (s *server) Poll(ctx context.Context, feed backend.Op, cursor string) (backend.Batch, error) {
	poll := map[backend.Op]func(context.Context, *position) (backend.Batch, error){
		backend.Posts: s.pollNotes, backend.Signups: s.pollSignups, backend.Reports: s.pollReports,
	}[feed]
	if poll == nil {
		return backend.Batch{}, backend.ErrUnsupported
	}

	var at position
	var gap string
	if cursor != "" && (json.Unmarshal([]byte(cursor), &at) != nil || at.After == "") {
		at, gap = position{}, "the stored position is not one of this server's, so watching starts anew"
	}

	batch, err := poll(ctx, &at)
	if err != nil {
		return backend.Batch{}, err
	}

	next, err := json.Marshal(at)
	batch.Cursor, batch.Gap = string(next), cmp.Or(gap, batch.Gap)
	return batch, err
}

// pollNotes reads two sources in turn. The list of all notes lacks unlisted and local-only notes,
// which can be read only author by author.
func (s *server) pollNotes(ctx context.Context, at *position) (backend.Batch, error) {
	if at.After == "" {
		return backend.Batch{}, s.startNotes(ctx, at)
	}
	if at.AuthorsNext {
		at.AuthorsNext = false
		return s.pollAuthors(ctx, at)
	}
	page, err := pageSince[note](ctx, s, "notes", params{Limit: pageSize}, at)
	if err != nil {
		return backend.Batch{}, err
	}
	entries, err := s.readableEntries(ctx, page)
	at.AuthorsNext = len(page) < pageSize
	return backend.Batch{Entries: entries, More: len(page) > 0}, err
}

func (s *server) startNotes(ctx context.Context, at *position) error {
	var notes []note
	if err := s.call(ctx, "notes", params{Limit: 1}, &notes); err != nil {
		return err
	}

	var authors []user
	err := s.call(ctx, listUsers, params{Origin: "local", Sort: "+updatedAt", Limit: 1}, &authors)
	if err != nil {
		return err
	}

	at.After = beforeAll
	if len(notes) > 0 {
		at.After = notes[0].ID
	}
	if len(authors) > 0 {
		at.Active, at.Since = authors[0].UpdatedAt, authors[0].UpdatedAt
	}
	return nil
}

// pageSince returns the page that follows a position, oldest first, and moves the position past it.
func pageSince[T interface{ cursor() string }](
	ctx context.Context, s *server, endpoint string, p params, at *position,
) (page []T, err error) {
	p.SinceID = at.After
	if err := s.call(ctx, endpoint, p, &page); err != nil {
		return nil, err
	}
	page = slices.DeleteFunc(page, func(e T) bool { return e.cursor() <= at.After })
	slices.SortFunc(page, func(a, b T) int { return strings.Compare(a.cursor(), b.cursor()) })
	if len(page) > 0 {
		at.After = page[len(page)-1].cursor()
	}
	return page, nil
}

// pollAuthors reads the new notes of the local accounts that have posted since the last poll.
func (s *server) pollAuthors(ctx context.Context, at *position) (batch backend.Batch, err error) {
	authors, incomplete, err := s.activeSince(ctx, at.Active)
	if err != nil || len(authors) == 0 {
		return batch, err
	}
	if incomplete {
		batch.Gap = fmt.Sprintf("the unlisted and local-only notes of all but the last %d accounts to write", len(authors))
	}

	var notes []note
	for i, author := range authors {
		canPause := i > 0 && author.UpdatedAt.After(at.Active)
		if i >= smallPageSize && canPause {
			break
		}
		fresh, err := s.notesSince(ctx, author.ID, at.Since)
		if err != nil && canPause {
			// Keep what was read, or a rate limit below smallPageSize would stall the feed.
			break
		}
		if err != nil {
			return batch, err
		}
		notes = append(notes, fresh...)
		at.Active = author.UpdatedAt
		if len(fresh) >= backend.MaxItems {
			batch.Gap = fmt.Sprintf("the unlisted and local-only notes of %s before the last %d",
				author.Username, len(fresh))
		}
	}

	// Until all are read, the next author's first new note may be as old as Since.
	at.AuthorsNext = at.Active.Before(authors[len(authors)-1].UpdatedAt)
	from := at.Active.Add(-updateLag)
	if !at.AuthorsNext && from.After(at.Since) {
		at.Since = from
	}

	slices.SortFunc(notes, func(a, b note) int { return strings.Compare(a.ID, b.ID) })
	batch.More = true
	batch.Entries, err = s.readableEntries(ctx, notes)
	return batch, err
}

func (s *server) notesSince(ctx context.Context, userID string, t time.Time) (fresh []note, err error) {
	err = s.eachNote(ctx, userID, func(n note) bool {
		if n.CreatedAt.After(t) {
			fresh = append(fresh, n)
		}
		return n.CreatedAt.After(t)
	})
	return fresh, err
}

// activeSince lists the local accounts that have written since a time, the latest last.
// Writing a note sets its author's updatedAt (core/NoteCreateService.ts).
func (s *server) activeSince(ctx context.Context, t time.Time) (authors []user, incomplete bool, err error) {
	defer func() {
		slices.SortStableFunc(authors, func(a, b user) int { return a.UpdatedAt.Compare(b.UpdatedAt) })
	}()
	// Start with a small page: usually nobody has posted, and profiles are expensive.
	p := params{Origin: "local", Sort: "+updatedAt", Limit: 5}
	for range maxPages {
		var page []user
		if err := s.call(ctx, listUsers, p, &page); err != nil {
			return nil, false, err
		}
		page = slices.DeleteFunc(page, func(u user) bool { return !u.UpdatedAt.After(t) })
		authors = append(authors, page...)
		if len(page) < p.Limit {
			return authors, false, nil
		}
		p.Offset, p.Limit = len(authors), pageSize
	}
	return authors, true, nil
}

// ReadWebhook is unsupported, because Misskey's webhooks do not report notes.
func (s *server) ReadWebhook(context.Context, []byte) ([]backend.Entry, error) {
	return nil, backend.ErrUnsupported
}
