package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/app/cli"
	"fedigate/internal/app/daemon"
	"fedigate/internal/app/standin"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/testing/doubles"
)

const oldDataFolder = "testdata/olddata/0503a26"

// reopened is today's gate on the data of a release. It runs in the test's process, with a
// clock that is set back to ten minutes after the release's gate stopped.
type reopened struct {
	*oldDataWorld
	notes oldDataNotes
	now   func() time.Time
}

func TestTheDataOfAReleaseStillOpens(t *testing.T) {
	t.Parallel()
	for _, source := range []string{"store", "backup"} {
		t.Run(source, func(t *testing.T) { // one at a time, for the fixed ports
			r := newReopened(t)
			if source == "store" {
				must(0, os.CopyFS(r.storeDir(), os.DirFS(filepath.Join(oldDataFolder, "store"))))
			} else {
				r.run("restore", must(filepath.Abs(filepath.Join(oldDataFolder, "backup.gz"))))
			}
			hasLogins := source == "store" // a backup leaves them out
			r.expectEveryBucketFilled(hasLogins)
			r.expectSameOutputs()

			r.start()
			r.expectSameOwnKey()
			r.expectConsole(hasLogins)
			r.expectWorkResumed()
			r.expectFactsRemembered()
			r.expectSampleAndQueue()
		})
	}
}

func newReopened(t *testing.T) *reopened {
	r := &reopened{}
	must(0, json.Unmarshal(must(os.ReadFile(filepath.Join(oldDataFolder, "notes.json"))), &r.notes))
	shift := time.Until(r.notes.Stopped.Add(10 * time.Minute))
	r.now = func() time.Time { return time.Now().Add(shift) }
	r.oldDataWorld = newOldDataWorld(t, r.now)
	r.upstream.Now = r.now

	// The remote servers are gone, so each fact about them has to come from the store.
	for _, spammer := range r.spammers {
		r.remote.Handle(spammer.ID, http.NotFound)
	}
	// The backend is as the release left it, with the same ids.
	r.db.Blocks = []*doubles.Block{{ID: r.db.NextID(), Domain: "synced.test"}}
	r.publish(doubles.Item{Author: r.localUser, Text: "local advert", Published: r.notes.Stopped.Add(-time.Second)})
	r.accounts[0].Banned = true

	// This has changed since.
	r.publish(doubles.Item{Author: r.localUser, Text: "local advert, while the gate was off"})
	r.db.Blocks = append(r.db.Blocks, &doubles.Block{ID: r.db.NextID(), Domain: "theirs.test"})
	r.write("synced.txt", "new.test\n")
	return r
}

func (r *reopened) storeDir() string { return control.StoreDir(filepath.Join(r.dir, "data")) }

func (r *reopened) configPath() string { return filepath.Join(r.dir, "config.toml") }

func (r *reopened) start() {
	running := must(daemon.Start(r.t.Context(), r.configPath(), r.log, r.now))
	r.t.Cleanup(func() { must(0, running.Close()) })
	r.url = "http://" + running.Addr().String()
}

func (r *reopened) run(args ...string) string {
	r.t.Helper()
	var stdout, stderr strings.Builder
	args = append([]string{"--config", r.configPath()}, args...)
	if code := cli.MainWithClock(args, strings.NewReader(""), &stdout, &stderr, r.now); code != 0 {
		r.t.Fatalf("fedigate %s: exit %d\n%s%s", strings.Join(args, " "), code, &stdout, &stderr)
	}
	return stdout.String()
}

func (r *reopened) decisions() (records []journal.Record) {
	must(0, json.Unmarshal([]byte(r.run("log", "--json", "--limit", "0")), &records))
	return records
}

// deliver sends one of the deliveries that were signed for later.
func (r *reopened) deliver(status int, name string) {
	r.t.Helper()
	delivery := r.notes.Deliveries[name]
	request := must(http.NewRequest(http.MethodPost, r.url+"/inbox", strings.NewReader(delivery.Body)))
	request.Host, request.Header = ownDomain, delivery.Header.Clone()
	if got := r.do(request).status; got != status {
		r.t.Errorf("the delivery %q got %d, want %d", name, got, status)
	}
}

func (r *reopened) expectEveryBucketFilled(hasLogins bool) {
	s := must(store.Open(r.storeDir(), r.now, slog.New(slog.DiscardHandler)))
	counts := map[store.Bucket]int{}
	err := s.Export(r.t.Context(), func(c store.Change) error {
		counts[c.Bucket]++
		return nil
	})
	// These are the release's names. Only gates that share a Redis use its other three buckets.
	const buckets = "meta actors decisions recorded dropped known instances lists history actions bans marks outbox " +
		"synced alerts channels held sample logins tallies cursors judged breaker"
	for bucket := range strings.FieldsSeq(buckets) {
		wantRecords := bucket != "logins" || hasLogins
		if n := counts[store.Bucket(bucket)]; (n > 0) != wantRecords {
			r.t.Errorf("%s has %d records", bucket, n)
		}
	}
	must(0, errors.Join(err, s.Close()))
}

// expectSameOutputs covers decisions, actions and held items.
func (r *reopened) expectSameOutputs() {
	for _, command := range oldDataCommands(r.notes.HeldID) {
		var got, want any
		must(0, json.Unmarshal([]byte(r.run(strings.Fields(command)...)), &got))
		must(0, json.Unmarshal(r.notes.Outputs[command], &want))
		expectJSONIncludes(r.t, command, got, want)
	}
}

// expectJSONIncludes compares two decoded values. An object in got may have more members.
func expectJSONIncludes(t testing.TB, path string, got, want any) {
	switch want := want.(type) {
	case map[string]any:
		members, _ := got.(map[string]any)
		for name, value := range want {
			expectJSONIncludes(t, path+"."+name, members[name], value)
		}
	case []any:
		elements, _ := got.([]any)
		if len(elements) != len(want) {
			t.Errorf("%s has %d elements, want %d", path, len(elements), len(want))
			return
		}
		for i := range want {
			expectJSONIncludes(t, fmt.Sprintf("%s[%d]", path, i), elements[i], want[i])
		}
	default:
		if got != want {
			t.Errorf("%s is %v, want %v", path, got, want)
		}
	}
}

func (r *reopened) expectSameOwnKey() {
	var got, want any
	must(0, json.Unmarshal([]byte(r.ownActor()), &got))
	must(0, json.Unmarshal([]byte(r.notes.OwnActor), &want))
	expectJSONIncludes(r.t, "the gate's actor", got, want)
}

// expectConsole covers logins and tallies.
func (r *reopened) expectConsole(hasLogins bool) {
	mod := r.visitor()
	if hasLogins {
		mod.client.Jar.SetCookies(must(url.Parse(consoleOrigin)), r.notes.Cookies)
	} else {
		link := must(url.Parse(strings.TrimSpace(r.run("console", "login", "mod"))))
		mod.logIn(link.Query().Get("token"))
	}
	contains(r.t, mod.read("/?last=24h"), "Dropped 5", "Held 1", "spam.test 2")
}

// expectWorkResumed covers the outbox, alerts, synced, cursors and judged.
func (r *reopened) expectWorkResumed() {
	r.waitUntil("the queued ban", func() bool { return r.accounts[1].Banned })
	if got := r.hook.await("alarm: dropped a post"); got.Hits[0].Quote != "alarm" {
		r.t.Errorf("the queued alert is %+v", got)
	}
	r.waitUntil("the gate to take back only its own block", func() bool {
		var domains []string
		for _, block := range r.db.Blocks {
			domains = append(domains, block.Domain)
		}
		slices.Sort(domains)
		return slices.Equal(domains, []string{"new.test", "theirs.test"})
	})

	eventually(r.t, "the post that came while the gate was off", func() bool {
		return slices.ContainsFunc(r.decisions(), func(d journal.Record) bool { return strings.Contains(d.Text, "was off") })
	})
	eventually(r.t, "that post to be counted", func() bool { return r.watchedCounts() != "" })
	if counts := r.watchedCounts(); strings.Contains(counts, "\n") || !strings.HasSuffix(counts, "} 1") {
		r.t.Errorf("the old local post was judged again: %s", counts)
	}
}

// expectFactsRemembered covers what deliveries read, the breaker and the channels.
func (r *reopened) expectFactsRemembered() {
	r.deliver(forwarded, "clean")
	for _, tt := range []struct{ bucket, delivery, rule string }{
		{"dropped", "vote", ""},
		{"bans", "banned", ""},
		{"lists", "listed", "listed"},
		{"marks", "struck", "struck"},
		{"known", "known", "known"},
		{"instances", "software", "software"},
		{"history", "repeats", "repeats"},
	} {
		r.deliver(dropped, tt.delivery)
		if tt.rule == "" {
			continue
		}
		// Only the stored actor can have verified the signature.
		if d := r.decisions()[0]; !d.Verified || !slices.Equal(d.Rules, []string{tt.rule}) {
			r.t.Errorf("%s: the decision is %+v", tt.bucket, d)
		}
	}

	before := len(r.decisions())
	r.deliver(dropped, "copy")
	if len(r.decisions()) != before {
		r.t.Error("recorded: a copy of an old item got a decision of its own")
	}

	r.deliver(dropped, "third spammer") // the release has used up bans_per_hour
	eventually(r.t, "the breaker", func() bool { return strings.Contains(r.run("actions", "--state", "waiting"), "spammer2") })

	r.deliver(dropped, "new alarm")
	eventually(r.t, "a message on Matrix", func() bool { return r.homeserver.messages.Load() > 0 })
	if r.homeserver.logins.Load() > 0 {
		r.t.Error("channels: the gate logged in to Matrix again")
	}
}

func (r *reopened) expectSampleAndQueue() {
	r.write("draft.toml", dropRule("draft", "when.text = 'something rude'"))
	contains(r.t, r.run("replay", filepath.Join(r.dir, "draft.toml"), "--json"), `"rule":"draft"`, "https://a.test/users/rude")

	body := []byte(r.notes.Deliveries["held"].Body)
	var create struct{ Object struct{ ID string } }
	must(0, json.Unmarshal(body, &create))
	ann, account := r.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	r.remote.Handle(ann.ID, http.NotFound)
	r.upstream.ActAs("lemmy", func(standin.Arrival) bool {
		r.addItem(doubles.Item{URL: create.Object.ID, Author: account, Stored: true})
		return true
	})
	r.run("held", "release", r.notes.HeldID)
	if !r.upstream.Has(body) {
		r.t.Error("the held delivery did not arrive as it came")
	}
}
