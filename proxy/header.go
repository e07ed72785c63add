package proxy

import (
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// A fieldKind marks the fields that a proxy has to understand.
type fieldKind uint8

const (
	fieldOther fieldKind = iota
	fieldHost
	fieldContentLength
	fieldTransferEncoding
	fieldConnection
	fieldUpgrade
	fieldTE
	fieldKeepAlive // and Proxy-Connection
)

func kindOf(name string) fieldKind {
	switch {
	case sameToken(name, "Host"):
		return fieldHost
	case sameToken(name, "Content-Length"):
		return fieldContentLength
	case sameToken(name, "Transfer-Encoding"):
		return fieldTransferEncoding
	case sameToken(name, "Connection"):
		return fieldConnection
	case sameToken(name, "Upgrade"):
		return fieldUpgrade
	case sameToken(name, "TE"):
		return fieldTE
	case sameToken(name, "Keep-Alive"), sameToken(name, "Proxy-Connection"):
		return fieldKeepAlive
	}
	return fieldOther
}

// sameToken compares two ASCII tokens and ignores case. Comparing the lengths rules out Unicode's case
// folding, by which the Kelvin sign equals k.
func sameToken(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

type field struct {
	line string // as received, with its CRLF
	name string
	kind fieldKind
}

// A header is the fields of a request or an answer, in the order received.
type header struct {
	fields            []field
	values            []string // one for each field; a slice of its own, so that Values can return a part of it
	connectionOptions []string // the tokens that Connection lists
}

// maxConnectionOptions bounds the work of matching fields against Connection.
const maxConnectionOptions = 32

// parse reads a block of fields and the empty line that ends it. It refuses
// folded lines, bare LFs and spaces in names (RFC 9112 §2.2, §5): the lines are
// passed on as they are, and the next parser might split those differently.
func (h *header) parse(block string) error {
	h.fields = h.fields[:0]
	h.values = h.values[:0]
	h.connectionOptions = h.connectionOptions[:0]

	for block != "\r\n" {
		line := block[:strings.IndexByte(block, '\n')+1]
		block = block[len(line):]
		name, value, err := splitField(line)
		if err != nil {
			return err
		}
		h.fields = append(h.fields, field{line: line, name: name, kind: kindOf(name)})
		h.values = append(h.values, value)
	}

	for list := range h.valuesOf(fieldConnection) {
		for option := range strings.SplitSeq(list, ",") {
			if len(h.connectionOptions) == maxConnectionOptions {
				return errors.New("too many options in Connection")
			}
			h.connectionOptions = append(h.connectionOptions, trimSpace(option))
		}
	}
	return nil
}

func splitField(line string) (name, value string, err error) {
	text, ok := strings.CutSuffix(line, "\r\n")
	if !ok {
		return "", "", errors.New("a header line does not end in CRLF")
	}
	name, value, ok = strings.Cut(text, ":")
	if !ok || !httpguts.ValidHeaderFieldName(name) {
		return "", "", errors.New("a header line has no valid name")
	}
	if strings.IndexByte(value, '\r') >= 0 || strings.IndexByte(value, 0) >= 0 {
		return "", "", fmt.Errorf("header %.40q holds a CR or NUL", name)
	}
	return name, trimSpace(value), nil
}

// trimSpace trims the white space of HTTP, which is only spaces and tabs.
func trimSpace(s string) string { return strings.Trim(s, " \t") }

// Values implements Header. It allocates only for a repeated field.
func (h *header) Values(name string) []string {
	var found []string
	for i := range h.fields {
		if !sameToken(h.fields[i].name, name) {
			continue
		}
		if found == nil {
			found = h.values[i : i+1 : i+1]
		} else {
			found = append(found, h.values[i])
		}
	}
	return found
}

// valuesOf yields the value of each field of one kind.
func (h *header) valuesOf(kind fieldKind) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range h.fields {
			if h.fields[i].kind == kind && !yield(h.values[i]) {
				return
			}
		}
	}
}

// singleValue returns the value of a field that occurs exactly once, or else "".
func (h *header) singleValue(kind fieldKind) string {
	found, count := "", 0
	for value := range h.valuesOf(kind) {
		found, count = value, count+1
	}
	if count != 1 {
		return ""
	}
	return found
}

// hasConnectionOption reports whether Connection lists a token.
func (h *header) hasConnectionOption(token string) bool {
	for _, option := range h.connectionOptions {
		if sameToken(option, token) {
			return true
		}
	}
	return false
}

// upgradesToWebSocket reports whether Upgrade names WebSocket and nothing else. Other protocols, such
// as h2c, could carry requests that the Gate never sees.
func (h *header) upgradesToWebSocket() bool {
	return sameToken(h.singleValue(fieldUpgrade), "websocket")
}

// A bodyLength is a count of bytes, or one of the constants below.
type bodyLength int64

const (
	chunked bodyLength = -1
	// undeclared means that a request has no body, and that an answer's body lasts until the
	// connection closes.
	undeclared bodyLength = -2
)

// bodyLength returns the length of the body by RFC 9112 §6.3. It refuses every header that two parsers
// could read differently.
func (h *header) bodyLength() (bodyLength, error) {
	length := undeclared
	for value := range h.valuesOf(fieldContentLength) {
		n, err := strconv.ParseUint(value, 10, 63)
		if err != nil {
			return 0, fmt.Errorf("invalid Content-Length %.40q", value)
		}
		if length != undeclared && length != bodyLength(n) {
			return 0, errors.New("conflicting values of Content-Length")
		}
		length = bodyLength(n)
	}
	for value := range h.valuesOf(fieldTransferEncoding) {
		if !sameToken(value, "chunked") {
			return 0, fmt.Errorf("unsupported Transfer-Encoding %.40q", value)
		}
		if length != undeclared {
			return 0, errors.New("the body's length is declared twice")
		}
		length = chunked
	}
	return length, nil
}
