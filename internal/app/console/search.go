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

// search finds records in a bucket of JSON records, newest first.
type search[T any] struct {
	bucket store.Bucket
	// before is the key at which to continue, or empty.
	before string
	// exact and words are texts that every wanted record contains; words may be in any case. They
	// let the search skip most records without decoding them.
	exact, words []string
	wanted       func(*T) bool
	limit        int
}

// run returns the records that it found, and the key at which to continue if there may be more.
func (s search[T]) run(ctx context.Context, r store.Reader) (found []*T, next string, err error) {
	exact, words := escapeAsJSON(s.exact), escapeAsJSON(s.words)
	scanned, last := 0, ""
	err = r.Scan(ctx, store.Range{Bucket: s.bucket, To: s.before, Reverse: true}, func(key string, value []byte) bool {
		var record *T
		mayMatch := containsAll(value, exact) && (len(words) == 0 || containsAll(bytes.ToLower(value), words))
		hit := mayMatch && json.Unmarshal(value, &record) == nil && record != nil && s.wanted(record)
		scanned++
		if scanned > maxScanned || (hit && len(found) == s.limit) {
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

// escapeAsJSON returns each text as it is written inside a JSON string.
func escapeAsJSON(texts []string) (needles [][]byte) {
	for _, text := range texts {
		quoted, _ := json.Marshal(text) // a string cannot fail
		needles = append(needles, quoted[1:len(quoted)-1])
	}
	return needles
}

func containsAll(value []byte, needles [][]byte) bool {
	return !slices.ContainsFunc(needles, func(needle []byte) bool { return !bytes.Contains(value, needle) })
}

// searchWords splits a search text into words. It also splits a handle at its "@", because an
// actor's id has the name and the host in the other order.
func searchWords(typed string) []string {
	return strings.Fields(strings.ReplaceAll(strings.ToLower(typed), "@", " "))
}

func containsAllWords(words []string, texts ...string) bool {
	if len(words) == 0 {
		return true
	}
	text := strings.ToLower(strings.Join(texts, "\n"))
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

// olderLink returns the link to the next page of a list, or "" if next is empty.
func (req *request) olderLink(next string) string {
	if next == "" {
		return ""
	}
	query := req.r.URL.Query()
	query.Set("before", next)
	return req.r.URL.EscapedPath() + "?" + query.Encode()
}
