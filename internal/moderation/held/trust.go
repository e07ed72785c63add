package held

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"fedigate/internal/base/identity"
	"fedigate/internal/store"
)

// Trust exempts an author from the rules that hold. Its JSON form is stored, and is
// what `held trusted --json` prints.
type Trust struct {
	Author string    `json:"author"`
	By     string    `json:"by"`
	Time   time.Time `json:"time"`
	identity.Label
}

// Trusted returns the Trust in an author, or nil.
func Trusted(ctx context.Context, s store.Reader, actorID string) (*Trust, error) {
	t, err := store.GetJSON[*Trust](ctx, s, store.Held, trustPrefix+actorID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return t, err
}

// Trusts lists the trusted authors.
func Trusts(ctx context.Context, s store.Reader) (all []Trust, err error) {
	err = s.Scan(ctx, under(trustPrefix), func(_ string, value []byte) bool {
		var t Trust
		if json.Unmarshal(value, &t) == nil {
			all = append(all, t)
		}
		return true
	})
	return all, err
}

// distrust ends the trust in the named authors. It returns their ids, and an error for each name that matches nobody.
func (tx *Txn) distrust(names []identity.Selector) (authors []string, refused []error) {
	trusts, err := Trusts(tx.ctx, tx.src.Store)
	tx.Fail(err)
	for _, name := range names {
		before := len(authors)
		for _, t := range trusts {
			if name.Matches(t.Author, t.Label) {
				authors = append(authors, t.Author)
				tx.erase(trustPrefix + t.Author)
			}
		}
		if len(authors) == before {
			refused = append(refused, fmt.Errorf("%.200q is not trusted; `fedigate held trusted` lists those who are", name.Text))
		}
	}
	return authors, refused
}
