package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"time"
)

// Exporter is a store whose records can be copied to another.
type Exporter interface {
	// Export visits each unexpired record as the Change that would set it, until visit
	// returns an error. The value is valid only during the call.
	Export(ctx context.Context, visit func(Change) error) error
}

// Export implements Exporter. It shows the store as it stood at one moment, and
// does not block writers.
func (p *Pebble) Export(ctx context.Context, visit func(Change) error) error {
	return p.withSession(func(s *session) (err error) {
		it, err := s.db.NewIter(nil)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, it.Close(), ctx.Err()) }()
		for it.First(); it.Valid() && err == nil && ctx.Err() == nil; it.Next() {
			value, live := s.unexpiredValue(it.Value())
			if !live {
				continue
			}
			bucket, key, _ := bytes.Cut(it.Key(), []byte{0})
			c := Change{Bucket: Bucket(bucket), Key: string(key), Value: value}
			if at := int64(binary.BigEndian.Uint64(it.Value())); at != 0 {
				c.Expires = time.UnixMilli(at)
			}
			err = visit(c)
		}
		return err
	})
}
