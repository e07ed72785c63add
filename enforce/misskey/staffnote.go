package misskey

import (
	"context"
	"slices"
	"strings"
	"unicode/utf8"

	"fedigate/internal/backend"
)

const (
	updateStaffNote = "admin/update-user-note"
	// maxStaffNote is the size of the column. The endpoint answers 500 to more.
	maxStaffNote = 8192
	maxLine      = 1000
)

// staffNoteLine returns the Call's text as one line.
func staffNoteLine(c backend.Call) string {
	return truncate(strings.Join(strings.Fields(c.Text), " "), maxLine)
}

func (s *server) addLine(ctx context.Context, c backend.Call) error {
	return s.editStaffNote(ctx, c.Account.ID, func(lines []string) []string {
		if slices.Contains(lines, staffNoteLine(c)) {
			return lines
		}
		return append(lines, staffNoteLine(c))
	})
}

func (s *server) removeLine(ctx context.Context, c backend.Call) error {
	return alreadyIfUnknown(s.editStaffNote(ctx, c.Account.ID, func(lines []string) []string {
		return slices.DeleteFunc(lines, func(l string) bool { return l == staffNoteLine(c) })
	}))
}

// editStaffNote applies edit to the lines of an account's moderation note.
func (s *server) editStaffNote(ctx context.Context, id string, edit func(lines []string) []string) error {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	u, err := s.readUser(ctx, id)
	if err != nil {
		return err
	}
	if u.ModerationNote == nil {
		return refuse(updateStaffNote, "not sent, as the present note cannot be read and would be lost")
	}

	var lines []string
	if *u.ModerationNote != "" {
		lines = strings.Split(*u.ModerationNote, "\n")
	}

	text := strings.Join(edit(lines), "\n")
	switch {
	case text == *u.ModerationNote:
		return backend.ErrAlready
	case utf8.RuneCountInString(text) > maxStaffNote:
		return refuse(updateStaffNote, "not sent, as the account's moderation note is full")
	}
	return s.call(ctx, updateStaffNote, params{UserID: id, Text: &text}, nil)
}
