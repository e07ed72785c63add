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
	page, err := since[report](ctx, s, listReports, params{State: "unresolved", Limit: glance}, at)
	if err != nil {
		return backend.Batch{}, err
	}
	batch := backend.Batch{More: len(page) == glance}
	for i, r := range page {
		reason, addresses := readComment(r.Comment)
		about, err := s.reported(ctx, r.TargetUserID, addresses)
		if err != nil && i > 0 { // keep what was read, or a limit below glance would stall the feed
			at.After, batch.More = page[i-1].ID, true
			break
		}
		if err != nil {
			return backend.Batch{}, err
		}
		if len(about) == 0 {
			about = []backend.Entry{{Author: s.person(r.TargetUser), Markup: backend.MFM}}
		}
		for _, entry := range about {
			batch.Entries = append(batch.Entries, backend.Entry{
				Kind: inspect.KindReport, Item: backend.Item{ID: r.ID}, Author: s.person(r.Reporter),
				Published: r.CreatedAt, Body: reason, Markup: backend.MFM, Reported: &entry,
			})
		}
	}
	return batch, nil
}

// readComment parts a report's reason from the addresses of what is reported. The web
// client writes those in a heading, and the inbox appends a Flag's as a JSON array.
// A link in the reason itself may be no more than an example.
func readComment(comment string) (reason string, addresses []string) {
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
		reason, addresses = rest, append(addresses, strings.TrimSpace(address))
	}
	if len(addresses) > 0 {
		reason = strings.TrimPrefix(strings.TrimPrefix(reason, "-----"), "\n")
	}
	return reason, addresses
}

// reported returns the notes at the addresses that are by the reported user: the
// reporter can write any address.
func (s *server) reported(ctx context.Context, userID string, addresses []string) ([]backend.Entry, error) {
	addresses = slices.DeleteFunc(addresses, func(a string) bool { _, profile := s.localID("users", a); return profile })
	if slices.ContainsFunc(addresses, s.isLocalNote) { // any other is the same note's address at its origin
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
	return s.entries(ctx, notes)
}

func (s *server) isLocalNote(address string) bool {
	_, ok := s.localID("notes", address)
	return ok
}
