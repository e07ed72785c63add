package recent

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

const (
	// alertedPrefix starts the keys in store.Alerts that mark an item of a wave that has had its alert.
	alertedPrefix = "spam-wave/"
	// maxAlertsPerHour keeps a sender of many different waves from flooding the moderators' rooms.
	maxAlertsPerHour = 10
)

// Watcher raises one alert for each wave that is getting through. It is not safe for concurrent use.
type Watcher struct {
	Store    store.Store
	Now      func() time.Time
	Config   func() *config.Config
	Problems *problem.Board

	// newestKey is the key of the newest delivery that Check has seen.
	newestKey string
	// raised has the times of the alerts of the last hour.
	raised []time.Time
}

// Check looks for waves, unless the sample is off or has had no new delivery since the last call.
func (w *Watcher) Check(ctx context.Context) error {
	sample := Sample{Store: w.Store, Limits: w.Config().Replay, Now: w.Now()}
	if sample.Limits.Sample == 0 {
		return nil
	}
	newestKey := ""
	err := w.Store.Scan(ctx, store.Range{Bucket: store.Sample, Reverse: true}, func(key string, _ []byte) bool {
		newestKey = strings.Clone(key)
		return false
	})
	if err != nil || newestKey == w.newestKey {
		return err
	}

	sample.Now = w.Now()
	items, err := sample.Items(ctx)
	if err != nil {
		return err
	}
	alerted, err := w.alertedItems(ctx)
	if err != nil {
		return err
	}
	for _, wave := range Waves(items) {
		if wave.NeedsAlert(sample.Now) {
			err = errors.Join(err, w.alertOnce(ctx, wave, alerted))
		}
	}
	if err == nil {
		w.newestKey = newestKey
	}
	return err
}

func (w *Watcher) alertedItems(ctx context.Context) (map[string]bool, error) {
	ids := map[string]bool{}
	err := w.Store.Scan(ctx, store.WithPrefix(store.Alerts, alertedPrefix), func(key string, _ []byte) bool {
		ids[strings.Clone(key[len(alertedPrefix):])] = true
		return true
	})
	return ids, err
}

// alertOnce raises a wave's alert, unless one of its items is marked. It then marks the newest item,
// so that a long wave is still known after its first items have left the sample.
func (w *Watcher) alertOnce(ctx context.Context, wave Wave, alerted map[string]bool) error {
	now := w.Now()
	if !slices.ContainsFunc(wave.Items, func(it Item) bool { return alerted[it.ID] }) {
		w.raised = slices.DeleteFunc(w.raised, func(at time.Time) bool { return now.Sub(at) >= time.Hour })
		if len(w.raised) >= maxAlertsPerHour {
			return nil
		}
		w.raised = append(w.raised, now)
		w.Problems.Raise(reportOf(wave, w.Config()))
	}

	if alerted[wave.Latest().ID] {
		return nil
	}
	mark := store.Change{Bucket: store.Alerts, Key: alertedPrefix + wave.Latest().ID, Expires: now.Add(span.Day)}
	return store.PutJSON(ctx, w.Store, store.Lazy, mark, true)
}

func reportOf(wave Wave, cfg *config.Config) problem.Report {
	id := wave.LastingID()
	r := problem.Report{
		Key: "wave " + id, Severity: alert.Warning, Title: "A wave is getting through", Detail: wave.Summary(),
		Wave: &problem.Wave{ID: id, Text: wave.Example().Text()},
	}
	if wave.Held > 0 && !wave.Latest().Arrived {
		r.Title = "A wave is being held, but its first posts got through"
	}
	if cfg.Console.URL != "" {
		r.Wave.Page = cfg.Console.URL + "/waves/" + id
	}
	return r
}
