package replica

import (
	"context"
	"strings"

	"fedigate/internal/store"
)

// eachKey visits each key in Redis that has a prefix, once and without the prefix.
func (r *Redis) eachKey(ctx context.Context, prefix string, visit func(rest string) error) error {
	const step = 1000
	seen := map[string]bool{} // SCAN may repeat itself
	escapeGlob := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)
	keys := clientOf(r).Scan(ctx, 0, escapeGlob.Replace(prefix)+"*", step).Iterator()
	for key := range keys.Vals(ctx) {
		if rest := key[len(prefix):]; !seen[rest] {
			seen[rest] = true
			if err := visit(rest); err != nil {
				return err
			}
		}
	}
	return keys.Err()
}

// Export implements store.Exporter. While gates run it is no snapshot.
func (r *Redis) Export(ctx context.Context, visit func(store.Change) error) error {
	all := func(page []store.Change) error {
		for _, c := range page {
			if c.Value == nil {
				continue
			}
			if err := visit(c); err != nil {
				return err
			}
		}
		return nil
	}
	for _, bucket := range store.Buckets() {
		if bucket == store.Gates { // heartbeats say only which gates run now
			continue
		}
		err := r.pages(ctx, store.Range{Bucket: bucket}, func(page []store.Change) (bool, error) { return true, all(page) })
		if err != nil {
			return err
		}
	}
	return r.eachKey(ctx, r.seriesKey(store.History, ""), func(name string) error {
		records, err := r.series(ctx, name)
		if err != nil {
			return err
		}
		return all(records)
	})
}

// Sweep takes the records that have expired out of the indexes, and returns their number.
func (r *Redis) Sweep(ctx context.Context) (total int, err error) {
	const batch = 512
	for _, bucket := range store.Buckets() {
		for rest, more := (store.Range{Bucket: bucket}), true; more; {
			keys, err := r.keys(ctx, &rest, batch)
			more = len(keys) == batch
			if err != nil {
				return total, err
			}
			args := []any{r.recordKey(bucket, "")}
			for _, key := range keys {
				args = append(args, key)
			}
			n, err := r.scripts.unindex.Run(ctx, clientOf(r), []string{r.indexKey(bucket)}, args...).Int()
			total += n
			if err != nil {
				return total, err
			}
		}
	}
	return total, nil
}

// Erase deletes the whole store, and nothing else in Redis.
func (r *Redis) Erase(ctx context.Context) error {
	const batch = 1000
	keys := []string{r.root + "format"}
	flush := func() error {
		defer func() { keys = keys[:0] }()
		return clientOf(r).Unlink(ctx, keys...).Err()
	}
	err := r.eachKey(ctx, r.base, func(rest string) (err error) {
		if len(keys) == batch {
			err = flush()
		}
		keys = append(keys, r.base+rest)
		return err
	})
	if err != nil {
		return err
	}
	return flush()
}

// InUse reports whether a gate or a command holds the lease.
func (r *Redis) InUse(ctx context.Context) (bool, error) {
	n, err := clientOf(r).Exists(ctx, r.base+"lease").Result()
	return n > 0, err
}

// Info returns the values of Redis's INFO command by name. Hosted services allow INFO, but not CONFIG.
func (r *Redis) Info(ctx context.Context, sections ...string) (map[string]string, error) {
	text, err := clientOf(r).Info(ctx, sections...).Result()
	info := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			info[name] = value
		}
	}
	return info, err
}
