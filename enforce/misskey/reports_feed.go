package misskey

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// maxReported bounds the addresses that are looked up for one report.
const maxReported = 20

func (s *server) pollReports(ctx context.Context, at *position) (backend.Batch, error) {
	at.After = cmp.Or(at.After, beforeAll)
	page, err := pageSince[report](ctx, s, listReports, params{State: "unresolved", Limit: smallPageSize}, at)
	if err != nil {
		return backend.Batch{}, err
	}

	batch := backend.Batch{More: len(page) == smallPageSize}
	for i, r := range page {
		reason, addresses := splitComment(r.Comment)
		about, err := s.reportedNotes(ctx, r.TargetUserID, addresses)
		// Keep what was read, or a rate limit below smallPageSize would stall the feed.
		if err != nil && i > 0 {
			at.After, batch.More = page[i-1].ID, true
			break
		}
		if err != nil {
			return backend.Batch{}, err
		}
		if len(about) == 0 {
			about = []backend.Entry{{Author: s.toPerson(r.TargetUser), Markup: backend.MFM}}
		}
		for _, entry := range about {
			batch.Entries = append(batch.Entries, backend.Entry{
				Kind: inspect.KindReport, Item: backend.Item{ID: r.ID}, Author: s.toPerson(r.Reporter),
				Published: r.CreatedAt, Body: reason, Markup: backend.MFM, Reported: &entry,
			})
		}
	}
	return batch, nil
}

// splitComment separates a report's reason from the addresses of the reported notes. The web client
// writes those above the reason, and the inbox appends a Flag's addresses as a JSON array. A link
// inside the reason is ignored, because it may be only an example.
func splitComment(comment string) (reason string, addresses []string) {
	if i := strings.LastIndex(comment, "\n["); i >= 0 {
		var flagged []string
		if json.Unmarshal([]byte(comment[i:]), &flagged) == nil {
			return comment[:i], flagged
		}
	}

	for reason = comment; ; {
		line, rest, _ := strings.Cut(reason, "\n")
		address, ok := strings.CutPrefix(strings.TrimPrefix(line, "Local "), "Note: ")
		if !ok {
			break
		}
		reason = rest
		addresses = append(addresses, strings.TrimSpace(address))
	}
	if len(addresses) > 0 {
		reason = strings.TrimPrefix(strings.TrimPrefix(reason, "-----"), "\n")
	}
	return reason, addresses
}

// reportedNotes returns the notes at the addresses. It keeps only those by the reported user, because
// the reporter can write any address.
func (s *server) reportedNotes(ctx context.Context, userID string, addresses []string) ([]backend.Entry, error) {
	addresses = slices.DeleteFunc(addresses, func(a string) bool {
		_, isProfile := s.localID("users", a)
		return isProfile
	})

	// Beside a local address, a remote one is the same note at its origin.
	if slices.ContainsFunc(addresses, s.isLocalNote) {
		addresses = slices.DeleteFunc(addresses, func(a string) bool { return !s.isLocalNote(a) })
	}

	var notes []note
	for _, address := range addresses[:min(len(addresses), maxReported)] {
		n, err := s.noteAt(ctx, address, "users/notes", notesBy(userID))
		if err != nil && !errors.Is(err, backend.ErrUnknown) {
			return nil, err
		}
		if err == nil && n.UserID == userID && !slices.ContainsFunc(notes, func(had note) bool { return had.ID == n.ID }) {
			notes = append(notes, n)
		}
	}
	return s.toEntries(ctx, notes)
}

func (s *server) isLocalNote(address string) bool {
	_, ok := s.localID("notes", address)
	return ok
}
