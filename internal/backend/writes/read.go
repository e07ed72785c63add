package writes

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/writehook"
)

// maxValues bounds the values that are kept of one request, and the parts of a multipart body.
const maxValues = 1000

// Unreadable says why a request cannot be judged. Its text is fit to show to the client, and quotes nothing.
type Unreadable string

func (u Unreadable) Error() string { return string(u) }

// ErrBrokeOff means that the body did not arrive whole.
var ErrBrokeOff = errors.New("the body broke off")

// ErrTooLarge means that a request has more text than Limits allows.
const ErrTooLarge Unreadable = "it is too large"

const (
	errAmbiguous Unreadable = "it gives one field in two ways"
	errEncoding  Unreadable = "its body is not plain JSON or a form in UTF-8"
	errMalformed Unreadable = "its body is malformed"
)

// Limits bounds what is kept of requests.
type Limits struct {
	// Text bounds a body, in bytes. The files in a multipart body do not count.
	Text int
	// Pictures is the memory that all requests share for uploaded pictures. A picture that does not fit is skipped.
	Pictures *semaphore.Weighted
}

// Write is what one request would publish.
type Write struct {
	call   *Call
	path   string
	isEdit bool
	limits Limits
	// values holds the values of the table's fields, and only holds the value of each field that may have but one.
	values map[role][]string
	only   map[string]string
	count  int

	// Pictures holds the uploaded pictures as data URLs. SkippedPictures counts those that did not fit.
	Pictures        []string
	SkippedPictures int
	reserved        int64
}

// Read reads a request as the server would. The error is an Unreadable or ErrBrokeOff. Close the Write in either case.
func (c *Call) Read(r *writehook.Request, content io.Reader, limits Limits) (*Write, error) {
	w := &Write{
		call: c, path: pathOf(r.Target), limits: limits, values: map[role][]string{}, only: map[string]string{},
		isEdit: c.isEdit || r.Method == http.MethodPut || r.Method == http.MethodPatch,
	}
	source := &watchedReader{Reader: content}
	err := w.readBody(r.Header, source)
	if source.hasFailed {
		return w, ErrBrokeOff
	}
	if err != nil {
		return w, err
	}
	_, query, _ := strings.Cut(r.Target, "?")
	return w, w.readQuery(query)
}

// Close gives the memory of the Pictures back.
func (w *Write) Close() {
	_, release := w.TakePictures()
	release()
}

// TakePictures returns the Pictures for use after Close, with the function that gives their memory back.
func (w *Write) TakePictures() (pictures []string, release func()) {
	pictures, reserved := w.Pictures, w.reserved
	w.Pictures, w.reserved = nil, 0
	return pictures, func() { w.limits.Pictures.Release(reserved) }
}

// watchedReader tells a body that broke off from one that is malformed.
type watchedReader struct {
	io.Reader
	hasFailed bool
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.hasFailed = r.hasFailed || err != nil && !errors.Is(err, io.EOF)
	return n, err
}

func (w *Write) readBody(h writehook.Header, content io.Reader) error {
	mediaType, boundary, err := readContentType(h)
	if err != nil {
		return err
	}
	if mediaType == "multipart/form-data" {
		return w.readMultipart(content, boundary)
	}

	data, err := readUpTo(content, w.limits.Text)
	switch {
	case err != nil || len(data) == 0:
		return err
	case strings.Contains(mediaType, "json"): // Rails also takes text/x-json and application/jsonrequest
		return w.readJSON("", data)
	case mediaType == "application/x-www-form-urlencoded":
		return w.readForm(string(data))
	case mediaType == "" && !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")): // Rack takes this for a form
		return w.readForm(string(data))
	}
	return errEncoding
}

func readUpTo(r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, errMalformed
	}
	if len(data) > limit {
		return nil, ErrTooLarge
	}
	return data, nil
}

var (
	boundaryParameter = regexp.MustCompile(`(?i)boundary\s*[*=]`)
	// Some apps leave out the quotes around a boundary that has "=" or "/" in it. All servers take that.
	unquotedBoundary = regexp.MustCompile(`^multipart/form-data; ?boundary=([^\s";,]+)$`)
)

// readContentType refuses the headers by which a server could decode the body differently from us.
func readContentType(h writehook.Header) (mediaType, boundary string, err error) {
	for _, coding := range h.Values("Content-Encoding") { // Lemmy decompresses a body
		if coding != "" && !strings.EqualFold(coding, "identity") {
			return "", "", errEncoding
		}
	}

	// Rack and WSGI can read Content_Type as Content-Type.
	types := slices.Compact(slices.Concat(h.Values("Content-Type"), h.Values("Content_Type")))
	if len(types) == 0 || len(types) == 1 && types[0] == "" {
		return "", "", nil
	}
	if len(types) > 1 || len(boundaryParameter.FindAllString(types[0], 2)) > 1 {
		return "", "", errAmbiguous
	}
	if m := unquotedBoundary.FindStringSubmatch(types[0]); m != nil {
		return "multipart/form-data", m[1], nil
	}

	mediaType, params, err := mime.ParseMediaType(types[0])
	if err != nil || !isPlainCharset(params["charset"]) {
		return "", "", errEncoding
	}
	return mediaType, params["boundary"], nil
}

// isPlainCharset also accepts Latin-1, which some Java libraries declare by default.
func isPlainCharset(name string) bool {
	return slices.Contains([]string{"", "utf-8", "utf8", "us-ascii", "iso-8859-1"}, strings.ToLower(name))
}

// fieldName returns a key in the form that the tables use. It ignores case as Go's JSON decoder does, for
// GoToSocial. It drops indexes, and stray brackets and spaces as Rack does.
func fieldName(key string) string {
	key = strings.ToLower(strings.ToUpper(key))
	parts := strings.FieldsFunc(key, func(r rune) bool { return r == '[' || r == ']' || r == '.' || r == ' ' })

	// The keys of an indexed map of profile fields can be any text, and not only numbers.
	i := slices.Index(parts, "fields_attributes")
	if i >= 0 && len(parts) > i+2 {
		parts = slices.Delete(parts, i+1, len(parts)-1)
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return strings.Trim(part, "-0123456789") == "" })
	return strings.Join(parts, ".")
}

// add keeps a value if the table names its key.
func (w *Write) add(key, value string) error {
	name := fieldName(key)
	r := w.call.roles[name]
	if r == 0 {
		return nil
	}

	// Reading a text that the server ignores does no harm. But a setting that it ignores could make
	// a public post look like a private message.
	if r.isSetting() && !slices.Contains(strings.Fields(w.call.fields[r]), key) {
		return errAmbiguous
	}
	if r.takesOneValue() {
		earlier, isRepeated := w.only[name]
		if isRepeated && earlier != value {
			return errAmbiguous
		}
		if isRepeated {
			return nil
		}
		w.only[name] = value
	}

	w.count++
	if w.count > maxValues {
		return ErrTooLarge
	}
	if value != "" {
		w.values[r] = append(w.values[r], strings.ToValidUTF8(value, "\uFFFD"))
	}
	return nil
}

// hasFieldsBelow reports whether the table names a field that is nested in key.
func (w *Write) hasFieldsBelow(key string) bool {
	prefix := fieldName(key) + "."
	for name := range w.call.roles {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}
