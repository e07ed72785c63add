// Package backup copies a store to a file and back. The file does not depend on the kind
// of store. It is gzipped JSON lines: a header, one line for each record, and a trailer with the
// counts and the SHA-256 of all lines before it.
//
// format.go reads and writes the file, take.go makes a backup, and restore.go puts one in place.
package backup

import (
	"bufio"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/store"
)

const (
	// formatVersion is the newest layout of the file that this build can read.
	formatVersion = 1
	// maxLine is well above the largest record, a list, in base64.
	maxLine = 256 << 20
)

var errNotBackup = errors.New("this is not a backup of fedigate")

// Summary describes a backup.
type Summary struct {
	header
	Counts map[store.Bucket]int
}

// Records returns the number of records in all buckets.
func (s Summary) Records() (n int) {
	for _, count := range s.Counts {
		n += count
	}
	return n
}

type header struct {
	Format      int       `json:"fedigate_backup"`
	StoreFormat int       `json:"store_format"`
	Version     string    `json:"version"`
	Domain      string    `json:"domain"`
	Made        time.Time `json:"made"`
}

// line is a record, or the trailer if SHA256 is set. Keys need not be text.
type line struct {
	Bucket store.Bucket `json:"bucket,omitempty"`
	Key    []byte       `json:"key,omitempty"`
	Value  []byte       `json:"value,omitempty"`
	// Expires is in Unix milliseconds.
	Expires int64 `json:"expires,omitempty"`

	Counts map[store.Bucket]int `json:"counts,omitempty"`
	SHA256 string               `json:"sha256,omitempty"`
}

// Write writes a backup of the store of domain's gate. After an error the trailer is
// missing, so Verify refuses what was written.
func Write(ctx context.Context, w io.Writer, from store.Exporter, domain string, now time.Time) error {
	buffered := bufio.NewWriterSize(w, 64<<10)
	zipped, _ := gzip.NewWriterLevel(buffered, gzip.BestSpeed) // the level is valid
	sum, counts := sha256.New(), map[store.Bucket]int{}
	out := json.NewEncoder(io.MultiWriter(zipped, sum))
	err := out.Encode(header{
		Format:      formatVersion,
		StoreFormat: store.FormatVersion,
		Version:     buildinfo.Version(),
		Domain:      domain,
		Made:        now.UTC().Truncate(time.Second),
	})
	if err != nil {
		return err
	}
	err = from.Export(ctx, func(c store.Change) error {
		if c.Bucket == store.Logins { // a restore must not bring back a login that was revoked
			return nil
		}
		record := line{Bucket: c.Bucket, Key: []byte(c.Key), Value: c.Value}
		counts[c.Bucket]++
		if !c.Expires.IsZero() {
			record.Expires = c.Expires.UnixMilli()
		}
		return out.Encode(record)
	})
	if err != nil {
		return err
	}
	trailer := line{Counts: counts, SHA256: hex.EncodeToString(sum.Sum(nil))}
	return errors.Join(out.Encode(trailer), zipped.Close(), buffered.Flush())
}

// read visits the records of a backup. The checksum comes last, so the records can be trusted
// only once read has returned no error.
func read(r io.Reader, visit func(store.Change) error) (Summary, error) {
	s := Summary{Counts: map[store.Bucket]int{}}
	unzipped, err := gzip.NewReader(r)
	if errors.Is(err, gzip.ErrHeader) || errors.Is(err, io.EOF) {
		return s, errNotBackup
	}
	if err != nil {
		return s, damaged(err)
	}
	lines, sum := bufio.NewScanner(unzipped), sha256.New()
	lines.Buffer(nil, maxLine)
	for first := true; lines.Scan() && lines.Err() == nil; first = false {
		var next line
		switch {
		case first:
			err = s.parse(lines.Bytes())
		case json.Unmarshal(lines.Bytes(), &next) != nil, next.Bucket == "" && next.SHA256 == "":
			err = damaged(errors.New("a line is no record"))
		case next.SHA256 != "":
			return s, s.checkEnd(next, sum.Sum(nil), lines)
		default:
			s.Counts[next.Bucket]++
			err = visit(next.change())
		}
		if err != nil {
			return s, err
		}
		sum.Write(lines.Bytes())
		sum.Write([]byte{'\n'})
	}
	return s, damaged(lines.Err())
}

func (h *header) parse(raw []byte) error {
	err := json.Unmarshal(raw, h)
	switch {
	case h.Format > formatVersion, h.StoreFormat > store.FormatVersion:
		return fmt.Errorf("the backup is from fedigate %.60q, whose format is newer than this one reads: upgrade fedigate", h.Version)
	case err != nil, h.Format < 1:
		return errNotBackup
	}
	return nil
}

func (l *line) change() store.Change {
	c := store.Change{Bucket: l.Bucket, Key: string(l.Key), Value: l.Value}
	if c.Value == nil { // an empty value must not be taken for a deletion
		c.Value = []byte{}
	}
	if l.Expires != 0 {
		c.Expires = time.UnixMilli(l.Expires)
	}
	return c
}

func (s Summary) checkEnd(trailer line, sum []byte, rest *bufio.Scanner) error {
	switch {
	case !maps.Equal(trailer.Counts, s.Counts):
		return damaged(errors.New("its records do not add up to its counts"))
	case trailer.SHA256 != hex.EncodeToString(sum):
		return damaged(errors.New("its checksum is wrong"))
	case rest.Scan():
		return damaged(errors.New("there is more after its end"))
	case rest.Err() != nil:
		return damaged(rest.Err())
	}
	return nil
}

func damaged(cause error) error {
	if cause == nil || errors.Is(cause, io.ErrUnexpectedEOF) {
		return errors.New("the backup is cut short")
	}
	return fmt.Errorf("the backup is damaged: %w", cause)
}

// Verify reads a backup to its end, and keeps nothing.
func Verify(r io.Reader) (Summary, error) {
	return read(r, func(store.Change) error { return nil })
}

// load writes the records of a backup into a store. After an error the store holds a part.
func load(ctx context.Context, r io.Reader, into store.Store) (Summary, error) {
	const batchBytes = 1 << 20
	var batch []store.Change
	size := 0
	s, err := read(r, func(c store.Change) (err error) {
		if size >= batchBytes {
			err = errors.Join(ctx.Err(), into.Write(ctx, store.Lazy, batch...))
			batch, size = batch[:0], 0
		}
		batch = append(batch, c)
		size += len(c.Bucket) + len(c.Key) + len(c.Value)
		return err
	})
	if err != nil {
		return s, err
	}
	return s, into.Write(ctx, store.Durable, batch...)
}
