package list

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// jsonEntry is an element of Mastodon's domain_blocks, or a value in RapidBlock's.
type jsonEntry struct {
	Domain    string `json:"domain"`
	Digest    string `json:"digest"`
	Severity  string `json:"severity"`
	IsBlocked *bool  `json:"isBlocked"`
}

// jsonReader reads an entry at a time, to bound memory and to know its line.
type jsonReader struct {
	*json.Decoder
	text   string
	report *report
	add    func(row) error
	// lines counts the line ends before offset.
	lines, offset int
}

// firstRow returns text from its first row on, and the number of that line.
func firstRow(text string) (rest string, line int) {
	for line = 1; text != ""; line++ {
		current, below, _ := strings.Cut(text, "\n")
		if !isBlank(current) && !isComment(current) {
			break
		}
		text = below
	}
	return strings.TrimSpace(text), line
}

// isJSON tells the start of an array from a title or an IPv6 address in brackets.
func isJSON(text string) bool {
	inner, bracket := strings.CutPrefix(text, "[")
	inner = strings.TrimSpace(inner)
	return strings.HasPrefix(text, "{") || (bracket && (inner == "" || strings.ContainsAny(inner[:1], `{"]`)))
}

// readJSON reads an array of entries or of names, bare or under one of the keys
// of RapidBlock and Fediseer. The text starts on the given line.
func readJSON(text string, line int, r *report, add func(row) error) error {
	j := &jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), text: text, report: r, add: add, lines: line - 1}
	var err error
	if strings.HasPrefix(text, "[") {
		err = j.entries()
	} else {
		err = j.wrapper()
	}
	if err == nil && strings.TrimSpace(text[j.InputOffset():]) != "" {
		return fmt.Errorf("line %d: text follows the end of the JSON", j.line())
	}
	if _, syntax := errors.AsType[*json.SyntaxError](err); syntax || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("line %d: the JSON is broken or cut off: %w", j.line(), err)
	}
	return err
}

// line returns the line on which the next value starts.
func (j *jsonReader) line() int {
	next := len(j.text) - len(strings.TrimLeft(j.text[j.InputOffset():], " \t\n,:"))
	j.lines += strings.Count(j.text[j.offset:next], "\n")
	j.offset = next
	return j.lines + 1
}

func (j *jsonReader) wrapper() error {
	if _, err := j.Token(); err != nil {
		return err
	}
	found := false
	for j.More() {
		key, err := j.Token()
		if err != nil {
			return err
		}
		if key == "blocks" || key == "domains" || key == "instances" {
			found, err = true, j.entries()
		} else {
			err = j.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
	}
	if _, err := j.Token(); err != nil || found {
		return err
	}
	return errors.New(`this JSON is not a list: it has no "blocks", "domains" or "instances"`)
}

// entries reads an array of entries, or an object of them by name.
func (j *jsonReader) entries() error {
	open, err := j.Token()
	if err != nil {
		return err
	}
	if open != json.Delim('[') && open != json.Delim('{') {
		return fmt.Errorf("line %d: this JSON is not a list", j.line())
	}
	for j.More() {
		if err := j.entry(open == json.Delim('{')); err != nil {
			return err
		}
	}
	_, err = j.Token()
	return err
}

func (j *jsonReader) entry(named bool) error {
	line := j.line()
	var e jsonEntry
	if named {
		key, err := j.Token()
		if err != nil {
			return err
		}
		e.Domain, _ = key.(string) // a key is always a string
	}
	var raw json.RawMessage
	if err := j.Decode(&raw); err != nil {
		return err
	}
	var err error
	if raw[0] == '"' && !named {
		err = json.Unmarshal(raw, &e.Domain)
	} else {
		err = json.Unmarshal(raw, &e)
	}
	if err != nil || e.Domain == "" {
		j.report.skip(line, string(raw), "is not an entry with a domain")
		return nil //nolint:nilerr // a bad row costs only itself
	}
	if e.IsBlocked != nil && !*e.IsBlocked {
		e.Severity = "noop"
	}
	return j.add(row{line: line, name: e.Domain, severity: e.Severity, digest: e.Digest})
}
