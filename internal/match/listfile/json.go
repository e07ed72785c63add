package listfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// jsonEntry is an element of a list, as one of several servers and services writes it.
type jsonEntry struct {
	// Mastodon, GoToSocial, Lemmy 0.19 and Fediseer
	Domain   string `json:"domain"`
	Digest   string `json:"digest"`
	Severity string `json:"severity"`
	// Misskey's federation/instances, and IsBlocked also RapidBlock
	Host       string `json:"host"`
	IsBlocked  *bool  `json:"isBlocked"`
	IsSilenced bool   `json:"isSilenced"`
	// Lemmy 1.0's federated_instances
	Instance *struct {
		Domain string `json:"domain"`
	} `json:"instance"`
	Blocked json.RawMessage `json:"blocked"`
}

// row converts the entry to a row. The severity of the enclosing array is the default.
func (e *jsonEntry) row(line int, severity string) row {
	r := row{line: line, name: cmp.Or(e.Domain, e.Host), severity: cmp.Or(e.Severity, severity), digest: e.Digest}
	isBlocked := e.IsBlocked == nil || *e.IsBlocked
	if e.Instance != nil {
		r.name = e.Instance.Domain
		isBlocked = len(e.Blocked) > 0 && e.Blocked[0] == '{'
	}
	if !isBlocked && e.IsSilenced {
		r.severity = "silence"
	} else if !isBlocked {
		r.severity = "noop"
	}
	return r
}

// severityOfKey returns the severity of the entries under a key, or "" if the key holds no list.
// Lemmy's "linked" is not a blocklist: it holds every server that Lemmy knows.
func severityOfKey(key string) string {
	switch key {
	case "blocks", "domains", "instances", "items", "blocked", "blocked_instances", "blockedHosts":
		return "suspend"
	case "silencedHosts":
		return "silence"
	case "allowed", "allowed_instances", "federationHosts":
		return "noop"
	}
	return ""
}

// jsonReader reads one entry at a time, to bound memory and to know each entry's line.
type jsonReader struct {
	*json.Decoder
	text   string
	report *report
	add    func(row) error
	// lines counts the line ends before offset.
	lines, offset int
	// foundList is set once an array of entries has been read.
	foundList bool
}

// firstRow skips the blank lines and comments at the start of text. It returns the rest, and
// the number of the line on which the rest starts.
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

// isJSON reports whether text starts like JSON. A title or an IPv6 address in brackets does not.
func isJSON(text string) bool {
	inner, hasBracket := strings.CutPrefix(text, "[")
	inner = strings.TrimSpace(inner)
	isArray := hasBracket && (inner == "" || strings.ContainsAny(inner[:1], `{"]`))
	return isArray || strings.HasPrefix(text, "{")
}

// readJSON reads an array of entries or of names, bare or under a key that
// severityOfKey knows. The text starts on the given line.
func readJSON(text string, line int, r *report, add func(row) error) error {
	j := &jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), text: text, report: r, add: add, lines: line - 1}
	var err error
	if strings.HasPrefix(text, "[") {
		err = j.readEntries("suspend")
	} else {
		err = j.readObject(0)
		if err == nil && !j.foundList {
			err = errors.New(`this JSON is not a list: it has no "blocks", "domains", ` +
				`"instances", "federated_instances" or "blockedHosts"`)
		}
	}

	if err == nil && strings.TrimSpace(text[j.InputOffset():]) != "" {
		return fmt.Errorf("line %d: text follows the end of the JSON", j.line())
	}
	_, isSyntaxError := errors.AsType[*json.SyntaxError](err)
	if isSyntaxError || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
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

// readObject reads an object that has lists under some of its keys. The outermost object has depth 0.
func (j *jsonReader) readObject(depth int) error {
	if _, err := j.Token(); err != nil {
		return err
	}
	for j.More() {
		token, err := j.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string) // a key is always a string
		next := strings.TrimLeft(j.text[j.InputOffset():], " \t\n:")
		switch {
		case key == "federated_instances" && depth == 0 && strings.HasPrefix(next, "{"):
			err = j.readObject(depth + 1)
		case key == "next_page" && strings.HasPrefix(next, `"`):
			j.report.note("it is only the first page of a longer list")
			err = j.Decode(new(json.RawMessage))
		case severityOfKey(key) != "" && (depth == 0 || !strings.HasPrefix(next, "null")): // Lemmy 0.17 gives null for none
			err = j.readEntries(severityOfKey(key))
		default:
			err = j.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
	}
	_, err := j.Token()
	return err
}

// readEntries reads an array of entries, or an object whose keys are the entries' domains.
func (j *jsonReader) readEntries(severity string) error {
	j.foundList = true
	open, err := j.Token()
	if err != nil {
		return err
	}
	if open != json.Delim('[') && open != json.Delim('{') {
		return fmt.Errorf("line %d: this JSON is not a list", j.line())
	}

	for j.More() {
		if err := j.readEntry(open == json.Delim('{'), severity); err != nil {
			return err
		}
	}
	_, err = j.Token()
	return err
}

// readEntry reads one entry. If isKeyed is true, the entry follows a key that is its domain.
func (j *jsonReader) readEntry(isKeyed bool, severity string) error {
	line := j.line()
	var e jsonEntry
	if isKeyed {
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
	if raw[0] == '"' && !isKeyed {
		err = json.Unmarshal(raw, &e.Domain)
	} else {
		err = json.Unmarshal(raw, &e)
	}

	r := e.row(line, severity)
	if err != nil || r.name == "" {
		j.report.skip(line, string(raw), "is not an entry with a domain")
		return nil //nolint:nilerr // a bad row is reported and skipped
	}
	return j.add(r)
}
