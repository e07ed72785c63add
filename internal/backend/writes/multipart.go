package writes

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/match/imagehash"
)

const (
	// PicturePrefix begins each of a Write's Pictures.
	PicturePrefix = "data:;base64,"
	// maxPictureBytes is the largest picture whose data URL the picture cache takes.
	maxPictureBytes = (imagehash.MaxBytes - len(PicturePrefix)) / 4 * 3
	// pictureCost is the memory that one byte of a picture takes: in base64, in a buffer that grows, and decoded again.
	pictureCost = 3
	sniffBytes  = 512
)

// readMultipart reads a multipart form. It keeps the text and the pictures, and skips all other files as they
// stream by. It reads nothing after the closing boundary, because a server may start to work at that point.
func (w *Write) readMultipart(content io.Reader, boundary string) error {
	counter := &boundaryCounter{Reader: content, boundary: []byte("--" + boundary)}
	form := multipart.NewReader(counter, boundary)
	textLeft := w.limits.Text
	for parts := 0; parts <= maxValues; parts++ {
		part, err := form.NextRawPart()
		switch {
		case err != nil && counter.isEmpty():
			return nil
		case err == io.EOF && counter.count > parts+1: //nolint:errorlint // a wrapped EOF is a body that broke off
			// Rack and Werkzeug also find a boundary without CRLF before it, and so would see a part that we did not.
			return errAmbiguous
		case err == io.EOF: //nolint:errorlint // as above
			return nil
		case err != nil:
			return errMalformed
		}

		used, err := w.readPart(part, textLeft)
		if err != nil {
			return err
		}
		textLeft -= used
	}
	return ErrTooLarge
}

// readPart reads one part, and returns how many bytes of text it had.
func (w *Write) readPart(part *multipart.Part, textLeft int) (int, error) {
	key, err := partName(part)
	if err != nil {
		return 0, err
	}
	// Go's parser decodes quoted-printable, and the others do not.
	for _, coding := range part.Header.Values("Content-Transfer-Encoding") {
		if !slices.Contains([]string{"7bit", "8bit", "binary"}, strings.ToLower(coding)) {
			return 0, errEncoding
		}
	}

	// The name decides what is text, because parsers disagree on what makes a part a file.
	if w.call.roles[fieldName(key)] == 0 && !w.hasFieldsBelow(key) {
		return 0, w.readFile(part)
	}
	for _, contentType := range part.Header.Values("Content-Type") { // Rack obeys a part's charset
		_, params, err := mime.ParseMediaType(contentType)
		if err != nil || !isPlainCharset(params["charset"]) {
			return 0, errEncoding
		}
	}
	text, err := readUpTo(part, textLeft)
	if err != nil {
		return 0, err
	}
	return len(text), w.addFormValue(key, string(text))
}

var (
	nameParameter = regexp.MustCompile(`(?i);\s*name\s*[*=]`)
	plainName     = regexp.MustCompile(`(?i);\s*name=(?:"([^"\\]*)"|([^\s"\\;]+))\s*(?:;|$)`)
)

// partName returns the name of a part. It does not parse the whole header, since apps put anything in a file's name.
func partName(part *multipart.Part) (string, error) {
	dispositions := part.Header.Values("Content-Disposition")
	if len(dispositions) != 1 || len(nameParameter.FindAllString(dispositions[0], 2)) != 1 {
		return "", errAmbiguous
	}
	// Rack looks for the name in the whole head of the part, and not in one field.
	for field, values := range part.Header {
		if field != "Content-Disposition" && nameParameter.MatchString(strings.Join(values, "")) {
			return "", errAmbiguous
		}
	}

	m := plainName.FindStringSubmatch(dispositions[0])
	if m == nil || len(m[0]) > maxKeyBytes {
		return "", errMalformed
	}
	return m[1] + m[2], nil
}

// readFile keeps a file if it is a picture that fits into memory. The caller skips whatever is left unread.
func (w *Write) readFile(part io.Reader) error {
	file := bufio.NewReaderSize(part, sniffBytes)
	head, _ := file.Peek(sniffBytes) // a failure shows again at the next part
	if !imagehash.Sniff(head) {
		return nil
	}

	picture := &pictureBuffer{write: w}
	picture.url.WriteString(PicturePrefix)
	encoder := base64.NewEncoder(base64.StdEncoding, picture)
	size, err := io.Copy(encoder, io.LimitReader(file, int64(maxPictureBytes)+1))
	err = errors.Join(err, encoder.Close())
	if err == nil && size <= int64(maxPictureBytes) {
		w.Pictures = append(w.Pictures, picture.url.String())
		w.reserved += picture.reserved
		return nil
	}

	w.limits.Pictures.Release(picture.reserved)
	if err != nil && !errors.Is(err, errNoMemory) {
		return errMalformed
	}
	w.SkippedPictures++
	return nil
}

var errNoMemory = errors.New("the memory for pictures is used up")

// pictureBuffer collects a data URL. It takes memory only as bytes arrive.
type pictureBuffer struct {
	write    *Write
	url      strings.Builder
	reserved int64
}

func (b *pictureBuffer) Write(encoded []byte) (int, error) {
	cost := int64(len(encoded)) * 3 / 4 * pictureCost
	if !b.write.limits.Pictures.TryAcquire(cost) {
		return 0, errNoMemory
	}
	b.reserved += cost
	return b.url.Write(encoded)
}

// boundaryCounter counts how often a boundary occurs in what is read through it.
type boundaryCounter struct {
	io.Reader
	boundary []byte
	count    int
	// tail is the end of what was read, which may be the start of a boundary.
	tail    []byte
	hasRead bool
}

func (c *boundaryCounter) isEmpty() bool { return !c.hasRead }

func (c *boundaryCounter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.hasRead = c.hasRead || n > 0
	c.tail = append(c.tail, p[:n]...)
	c.count += bytes.Count(c.tail, c.boundary)
	keep := min(len(c.tail), len(c.boundary)-1)
	c.tail = append(c.tail[:0], c.tail[len(c.tail)-keep:]...)
	return n, err
}
