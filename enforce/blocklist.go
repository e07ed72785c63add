package enforce

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/panics"
	"fedigate/internal/config"
	"fedigate/internal/match/listfile"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// maxSynced bounds a list that is copied into the backend; the gate itself takes millions.
	maxSynced = 10_000
	syncBatch = 100
)

// synced is the stored record of a blocklist entry that the gate added.
type synced struct {
	// Pending is set from before the call until it is known to have worked.
	Pending bool `json:"pending,omitempty"`
	// ID is the entry's part of the receipt, by which Mastodon gets back a silence that was raised.
	ID string `json:"id,omitempty"`
}

// keepBlocklistSynced syncs whenever one of the lists has been replaced, and after a failure.
func (e *enforcer) keepBlocklistSynced(ctx context.Context) {
	const look = time.Second
	var done []*listfile.List
	for wait := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		cfg := e.config()
		lists := cfg.SyncedLists()
		wait = look
		if !e.mayAct() || slices.Equal(lists, done) {
			continue
		}
		var err error
		bug := panics.Contain(e.src.Log, "a sync of the blocklist failed", func() { err = e.syncBlocklist(ctx, cfg, lists) })
		if err = cmp.Or(bug, err); err == nil {
			done = lists
			e.src.Problems.Clear(syncProblem)
		} else if ctx.Err() == nil {
			e.syncFailed(err)
			wait = time.Minute
			if api.AsFailure(err) != nil {
				wait = max(wait, api.AsFailure(err).RetryAfter)
			}
		}
	}
}

// syncBlocklist adds what the lists name, and takes out what they no longer do. It
// takes out only what it added, and does not add again what a moderator took out.
func (e *enforcer) syncBlocklist(ctx context.Context, cfg *config.Config, lists []*listfile.List) error {
	// A list that has not loaded is no empty list, and nor is having none.
	if len(lists) == 0 || slices.Contains(lists, nil) {
		return nil
	}
	exempt, err := e.protectedHosts(ctx, cfg, "")
	if err != nil {
		return err
	}
	wanted, err := wantedDomains(cfg, lists, exempt)
	if err != nil {
		return err
	}
	server, err := e.server(ctx)
	if err != nil {
		return err
	}
	if err := drivers.Allowed(server.Driver, []backend.Op{backend.BlockHost}, cfg.AllowIrreversible); err != nil {
		return err
	}
	ours, err := e.readSynced(ctx)
	if err != nil {
		return err
	}
	add, remove, err := e.differences(ctx, server, ours, wanted)
	if err != nil {
		return err
	}
	defer e.src.Backend.Forget("")
	for batch := range slices.Chunk(add, syncBatch) {
		if err := e.addDomains(ctx, server, ours, batch); err != nil {
			return err
		}
	}
	for batch := range slices.Chunk(remove, syncBatch) {
		if err := e.removeDomains(ctx, server, ours, batch); err != nil {
			return err
		}
	}
	if len(add)+len(remove) > 0 {
		e.src.Log.Info("the backend's blocklist is in step", "added", len(add), "removed", len(remove))
	}
	return nil
}

func wantedDomains(cfg *config.Config, lists []*listfile.List, exempt []string) (map[string]bool, error) {
	wanted := map[string]bool{}
	for _, l := range lists {
		for name := range l.Domains().All() {
			if !coversProtected(cfg, name) && !anyWithin(exempt, name) {
				wanted[name] = true
			}
			if len(wanted) > maxSynced {
				return nil, fmt.Errorf("the lists with sync = true name more than %d domains", maxSynced)
			}
		}
	}
	return wanted, nil
}

func (e *enforcer) readSynced(ctx context.Context) (map[string]synced, error) {
	ours := map[string]synced{}
	err := e.src.Store.Scan(ctx, store.Range{Bucket: store.Synced}, func(name string, value []byte) bool {
		if s := (synced{}); json.Unmarshal(value, &s) == nil {
			ours[name] = s
		}
		return true
	})
	return ours, err
}

func (e *enforcer) differences(
	ctx context.Context, server *drivers.Server, ours map[string]synced, wanted map[string]bool,
) (add, remove []string, err error) {
	current, err := server.Domains(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		if s, known := ours[name]; s.Pending || !known && !current.Blocked[name] {
			allowed, err := e.src.Marks.At(ctx, ledger.Allowed(name))
			if err != nil {
				return nil, nil, err
			}
			if allowed == nil {
				add = append(add, name)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(ours)) {
		// A rule that has defederated it since counts on the entry.
		_, byRule := e.src.Marks.Banned(name)
		if !wanted[name] && !byRule {
			remove = append(remove, name)
		}
	}
	return add, remove, nil
}

func syncCall(domains []string) backend.Call {
	return backend.Call{Op: backend.BlockHost, Domains: domains, Text: "From a blocklist"}
}

func (e *enforcer) addDomains(ctx context.Context, server *drivers.Server, ours map[string]synced, batch []string) error {
	note := func(pending bool) error {
		changes := make([]store.Change, len(batch))
		for i, name := range batch {
			value, _ := json.Marshal(synced{Pending: pending, ID: ours[name].ID}) // a flag and a string
			changes[i] = store.Change{Bucket: store.Synced, Key: name, Value: value}
		}
		return e.src.Store.Write(context.WithoutCancel(ctx), store.Durable, changes...)
	}
	if err := note(true); err != nil {
		return err
	}
	receipt, err := server.Do(ctx, syncCall(batch))
	if errors.Is(err, backend.ErrAlready) {
		err = nil
	}
	if len(receipt.IDs) == len(receipt.Domains) { // also of a call that failed half-way
		for i, name := range receipt.Domains {
			ours[name] = synced{ID: receipt.IDs[i]}
		}
	}
	return errors.Join(err, note(err != nil))
}

func (e *enforcer) removeDomains(ctx context.Context, server *drivers.Server, ours map[string]synced, batch []string) error {
	receipt := backend.Receipt{Domains: batch}
	forgotten := make([]store.Change, len(batch))
	for i, name := range batch {
		forgotten[i] = (store.Change{Bucket: store.Synced, Key: name})
		if ours[name].ID != "" {
			receipt.IDs = append(receipt.IDs, ours[name].ID)
		}
	}
	err := server.Undo(ctx, syncCall(batch), receipt)
	if err != nil && !errors.Is(err, backend.ErrAlready) && !errors.Is(err, backend.ErrSuperseded) {
		return err
	}
	return e.src.Store.Write(ctx, store.Durable, forgotten...)
}
