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
	// words are in every record that is wanted, whatever their case. Most records lack
	// one, and so need no decoding.
	words  []string
	wanted func(*T) bool
	limit  int
}

// run returns what it found, and the key to go on from if there may be more.
func (s search[T]) run(ctx context.Context, r store.Reader) (found []*T, next string, err error) {
	var needles [][]byte
	for _, word := range s.words {
		quoted, _ := json.Marshal(strings.ToLower(word)) // a string cannot fail
		needles = append(needles, quoted[1:len(quoted)-1])
	}
	scanned, last := 0, ""
	err = r.Scan(ctx, store.Range{Bucket: s.bucket, To: s.before, Reverse: true}, func(key string, value []byte) bool {
		record := new(T)
		hit := holdsAll(value, needles) && json.Unmarshal(value, record) == nil && s.wanted(record)
		if scanned++; scanned > maxScanned || hit && len(found) == s.limit {
			next = last
			return false
		}
		if last = key; hit {
			found = append(found, record)
		}
		return true
	})
	return found, next, err
}

func holdsAll(value []byte, needles [][]byte) bool {
	if len(needles) == 0 {
		return true
	}
	value = bytes.ToLower(value)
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
