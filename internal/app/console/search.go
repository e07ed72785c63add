package console

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"fedigate/internal/store"
)

const (
	pageSize = 40
	// maxScanned bounds the records that one page looks through.
	maxScanned = 250_000
)

// search looks through a bucket of JSON records, from the newest on.
type search[T any] struct {
	bucket store.Bucket
	// before is the key to go on from, or empty.
	before string
	// exact and words are in every record that is wanted, the words in any case. Most
	// records lack one, and so need no decoding.
	exact, words []string
	wanted       func(*T) bool
	limit        int
}

// run returns what it found, and the key to go on from if there may be more.
func (s search[T]) run(ctx context.Context, r store.Reader) (found []*T, next string, err error) {
	exact, words := inJSON(s.exact), inJSON(s.words)
	scanned, last := 0, ""
	err = r.Scan(ctx, store.Range{Bucket: s.bucket, To: s.before, Reverse: true}, func(key string, value []byte) bool {
		var record *T
		hit := holdsAll(value, exact) && (len(words) == 0 || holdsAll(bytes.ToLower(value), words)) &&
			json.Unmarshal(value, &record) == nil && record != nil && s.wanted(record)
		scanned++
		if scanned > maxScanned || hit && len(found) == s.limit {
			next = last
			return false
		}
		last = key
		if hit {
			found = append(found, record)
		}
		return true
	})
	return found, next, err
}

// inJSON returns texts as they are written inside a stored string.
func inJSON(texts []string) (needles [][]byte) {
	for _, text := range texts {
		quoted, _ := json.Marshal(text) // a string cannot fail
		needles = append(needles, quoted[1:len(quoted)-1])
	}
	return needles
}

func holdsAll(value []byte, needles [][]byte) bool {
	return !slices.ContainsFunc(needles, func(needle []byte) bool { return !bytes.Contains(value, needle) })
}

// searchWords splits what was typed. A handle is two words, as an actor's id has them
// the other way round.
func searchWords(typed string) []string {
	return strings.Fields(strings.ReplaceAll(strings.ToLower(typed), "@", " "))
}

func mentionsAll(words []string, texts ...string) bool {
	if len(words) == 0 {
		return true
	}
	text := strings.ToLower(strings.Join(texts, "\n"))
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

// older returns the link to the page after the visitor's, or "" if there is none.
func (v *visit) older(next string) string {
	if next == "" {
		return ""
	}
	query := v.r.URL.Query()
	query.Set("before", next)
	return v.r.URL.EscapedPath() + "?" + query.Encode()
}
