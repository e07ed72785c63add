package writes

import (
	"strings"

	"fedigate/internal/base/percent"
)

// readForm reads a URL-encoded form.
func (w *Write) readForm(form string) error {
	for pair := range strings.SplitSeq(form, "&") {
		if err := w.addFormValue(decodePair(pair)); err != nil {
			return err
		}
	}
	return nil
}

// readQuery adds the fields of the query to those of the body.
func (w *Write) readQuery(query string) error {
	hasBody := w.count > len(w.values[token])
	for pair := range strings.SplitSeq(query, "&") {
		// Rack 2 also ends a pair at a semicolon, so what follows one is read both ways.
		readings := append([]string{pair}, strings.Split(pair, ";")[1:]...)
		for _, reading := range readings {
			key, value := decodePair(reading)
			r := w.call.roles[fieldName(key)]
			if r != token && !w.call.server.readsQuery {
				continue
			}
			// Beside a body, Mastodon obeys a setting in the query, and GoToSocial ignores it.
			if r.isSetting() && (hasBody || reading != pair) && w.only[fieldName(key)] != value {
				return errAmbiguous
			}
			if err := w.addFormValue(key, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func decodePair(pair string) (key, value string) {
	key, value, _ = strings.Cut(strings.ReplaceAll(pair, "+", " "), "=")
	return percent.Decode(key), percent.Decode(value)
}

// addFormValue is add for forms. GoToSocial reads a form's value as JSON where it expects an object, such as a poll.
func (w *Write) addFormValue(key, value string) error {
	if strings.HasPrefix(strings.TrimSpace(value), "{") && w.hasFieldsBelow(key) {
		return w.readJSON(key, []byte(value))
	}
	return w.add(key, value)
}
