package writes

import (
	"bytes"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	// maxDepth is far beyond any field of the tables. What is nested more deeply is skipped.
	maxDepth = 16
	// maxKeyBytes bounds a nested key, which is handled again for each value below it.
	maxKeyBytes = 256
)

// readJSON reads one JSON object, whose fields are nested in the key prefix. Lemmy would also take an array
// of the fields in order, and GoToSocial ignores what follows the object. Both are refused.
func (w *Write) readJSON(prefix string, data []byte) error {
	// add deals with repeated keys. Browsers send half a surrogate pair when they cut a text inside an emoji.
	d := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if d.PeekKind() != '{' {
		return errMalformed
	}

	err := w.readJSONValue(d, prefix)
	if unreadable, ok := errors.AsType[Unreadable](err); ok {
		return unreadable
	}
	if err != nil {
		return errMalformed // the decoder's own error may quote the body
	}
	if _, err := d.ReadToken(); !errors.Is(err, io.EOF) {
		return errMalformed
	}
	return nil
}

func (w *Write) readJSONValue(d *jsontext.Decoder, key string) error {
	if len(key) > maxKeyBytes {
		return ErrTooLarge
	}
	if d.StackDepth() > maxDepth {
		return d.SkipValue()
	}

	t, err := d.ReadToken()
	if err != nil {
		return err
	}
	switch t.Kind() {
	case '{':
		return w.readJSONObject(d, key)
	case '[':
		return w.readJSONArray(d, key)
	case 'n':
		return w.add(key, "")
	default:
		return w.add(key, t.String())
	}
}

func (w *Write) readJSONObject(d *jsontext.Decoder, key string) error {
	if key != "" {
		key += "."
	}
	for d.PeekKind() != '}' {
		name, err := d.ReadToken()
		if err != nil {
			return err
		}
		if err := w.readJSONValue(d, key+name.String()); err != nil {
			return err
		}
	}
	_, err := d.ReadToken()
	return err
}

func (w *Write) readJSONArray(d *jsontext.Decoder, key string) error {
	for d.PeekKind() != ']' {
		if err := w.readJSONValue(d, key+"[]"); err != nil {
			return err
		}
	}
	_, err := d.ReadToken()
	return err
}
