package misskey

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/testing/conformance"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/web/api"
)

func TestContent(t *testing.T) { conformance.RunContent(t, Drivers(), double.Doubles()) }

// write adds a note with the address that the server would give it, a second later.
func (r *rig) write(draft doubles.Item) (i *doubles.Item) {
	r.clock.Advance(time.Second)
	r.world(func(w *doubles.World) {
		draft.Stored = true
		i = w.AddItem(draft)
		if i.URL == "" {
			i.URL = fmt.Sprintf("https://%s/notes/%010d", doubles.Domain, i.ID)
		}
	})
	return i
}

// poll reads a feed to its end, and calls between after each step.
func (r *rig) poll(feed backend.Op, cursor *string, between ...func(backend.Batch)) (all []backend.Entry) {
	r.t.Helper()
	for more := true; more; {
		batch, err := r.Bot.Poll(r.t.Context(), feed, *cursor)
		r.expect(err, nil)
		if batch.Gap != "" {
			r.t.Errorf("a gap: %s", batch.Gap)
		}
		for _, do := range between {
			do(batch)
		}
		all, *cursor, more = append(all, batch.Entries...), batch.Cursor, batch.More
	}
	return all
}

func bodies(entries []backend.Entry) (all []string) {
	for _, e := range entries {
		all = append(all, e.Body)
	}
	return all
}

func TestAnIdlePollIsOneRequest(t *testing.T) {
	onEachDriver(t, func(t *testing.T, r *rig) {
		for _, feed := range []backend.Op{backend.Posts, backend.Signups, backend.Reports} {
			var cursor string
			r.poll(feed, &cursor)
			before := len(r.calls)
			for range 4 {
				r.poll(feed, &cursor)
			}
			if made := r.calls[before:]; len(made) != 4 {
				t.Errorf("%s: %q", feed, made)
			}
		}
	})
}

func TestNotesThatThePublicListLacksAreFoundThroughTheirAuthors(t *testing.T) {
	r := newRig(t, 0)
	var authors []*doubles.Account
	for i := range 2*smallPageSize + 10 {
		authors = append(authors, r.addAccount(fmt.Sprint("member", i), doubles.Domain, true))
	}
	r.write(doubles.Item{Author: authors[0], Text: "before the start", Posted: doubles.Posted{Visibility: "home"}})
	var cursor string
	r.poll(backend.Posts, &cursor)
	var want []string
	for _, posted := range []doubles.Posted{{Visibility: "home"}, {LocalOnly: true}} {
		for _, a := range authors {
			r.clock.Advance(updateLag)
			want = append(want, r.write(doubles.Item{Author: a, Text: fmt.Sprint(a.Name, posted), Posted: posted}).Text)
		}
	}
	r.write(doubles.Item{Author: authors[0], Text: "private", Posted: doubles.Posted{Visibility: "followers"}})
	got := bodies(append(r.poll(backend.Posts, &cursor), r.poll(backend.Posts, &cursor)...))
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("got %d notes, want %d: %q", len(got), len(want), got)
	}
}

func TestABacklogOfNotesComesOldestFirst(t *testing.T) {
	r := newRig(t, 0)
	var cursor string
	r.poll(backend.Posts, &cursor)
	var want []string
	for i := range 2*pageSize + 1 {
		want = append(want,
			r.write(doubles.Item{Author: r.Account, URL: fmt.Sprint("https://a.test/n/", i), Text: fmt.Sprint(i)}).Text)
	}
	if got := bodies(r.poll(backend.Posts, &cursor)); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestALimitOnLookUpsDoesNotStallAFeed(t *testing.T) {
	r := newRig(t, 1)
	var notes, reports string
	r.poll(backend.Posts, &notes)
	for i := range 5 {
		i := r.write(doubles.Item{
			Author: r.addAccount(fmt.Sprint("member", i), doubles.Domain, true),
			Posted: doubles.Posted{LocalOnly: true},
		})
		r.world(func(w *doubles.World) { w.AddReport(doubles.Report{By: w.Human, About: i.Author, Item: i}) })
	}
	var calls atomic.Int32
	r.replace(func(w http.ResponseWriter, req *http.Request) {
		if calls.Add(1) > 2 {
			answerWith(429, `{"error":{"code":"RATE_LIMIT_EXCEEDED"}}`)(w, req)
			return
		}
		r.real.ServeHTTP(w, req)
	}, "users/notes", "notes/show")
	refill := func(backend.Batch) { calls.Store(0) }
	r.poll(backend.Posts, &notes) // the turn of the public list
	n, m := len(r.poll(backend.Posts, &notes, refill)), len(r.poll(backend.Reports, &reports, refill))
	if n != 5 || m != 5 {
		t.Errorf("%d notes and %d reports", n, m)
	}
}

func TestAnotherServersCursorIsAGap(t *testing.T) {
	r := newRig(t, 0)
	batch, err := r.Bot.Poll(t.Context(), backend.Posts, "1234")
	if err != nil || !strings.Contains(batch.Gap, "starts anew") || len(batch.Entries) > 0 || batch.Cursor == "" {
		t.Errorf("got %+v, %v", batch, err)
	}
}

func TestANoteIsTheSameEntryEverywhere(t *testing.T) {
	onEachDriver(t, func(t *testing.T, r *rig) {
		member := r.addAccount("member", doubles.Domain, true)
		var cursor string
		r.poll(backend.Posts, &cursor)
		item := r.write(doubles.Item{
			Author: member, Parent: r.PostItem, Text: "at 12:30:45 :blob:", Image: "https://home.test/files/1", Pinned: true,
			Posted: doubles.Posted{Warning: "food", Notified: []*doubles.Account{r.Account}},
		})
		want, err := r.Bot.Find(t.Context(), item.URL+"/activity?from=app")
		r.expect(err, nil)
		if want.Kind != inspect.KindComment || want.Parent != r.Post || want.CW != "food" || !want.Sensitive ||
			!want.Pinned || want.Author.Avatar != "" ||
			fmt.Sprint(want.Mentions, want.Emoji, want.Media) != "["+r.Account.URL+"] [blob] [{"+item.Image+"  }]" {
			t.Errorf("found %+v", want)
		}
		all := r.poll(backend.Posts, &cursor)
		for _, q := range []backend.Query{
			{Feed: backend.Posts, Local: true}, {Author: want.Author.Account}, {Thread: r.call(backend.Remove).Item},
		} {
			batch, err := r.Bot.List(t.Context(), q, "")
			r.expect(err, nil)
			all = append(all, batch.Entries[0])
		}
		for _, got := range all {
			if !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
	})
}

func TestBoostsAndQuotesAreNoReplies(t *testing.T) {
	r := newRig(t, 0)
	note := func(id, fields string) string {
		return fmt.Sprintf(`{"id":%q,"userId":%q,"visibility":"public",%s}`, id, r.author.ID, fields)
	}
	r.replace(answerWith(200, "["+strings.Join([]string{
		note("d", `"renoteId":"x","text":null`), note("c", `"renoteId":"x","text":"quote"`),
		note("b", `"replyId":"x","text":"reply","poll":{"choices":[{"text":"yes"}]}`), note("a", `"replyId":"x","isHidden":true`),
	}, ",")+"]"), "notes", "notes/children")
	for want, q := range map[string]backend.Query{"quote reply": {Feed: backend.Posts}, "reply": {Thread: backend.Item{ID: "x"}}} {
		batch, err := r.Bot.List(t.Context(), q, "")
		if err != nil || strings.Join(bodies(batch.Entries), " ") != want ||
			!slices.Equal(batch.Entries[len(batch.Entries)-1].Other, []string{"yes"}) {
			t.Errorf("got %+v, %v; want %s", batch, err, want)
		}
	}
}

func TestFindSearchesAndNeverFetches(t *testing.T) {
	r := newRig(t, 0)
	unlisted := r.write(doubles.Item{
		Author: r.Account,
		URL:    "https://a.test/users/spammer/statuses/1",
		Posted: doubles.Posted{Visibility: "home"},
	})
	for _, address := range []string{unlisted.URL, localNoteURL(unlisted)} {
		e, err := r.Bot.Find(t.Context(), address)
		if err != nil || e.Item.URL != unlisted.URL || e.Visibility != backend.Unlisted {
			t.Errorf("%s: %+v, %v", address, e, err)
		}
	}
	for _, address := range []string{r.Dropped, "https://b.test/@stranger/1", "https://home.test/notes/gone", "notes", ""} {
		_, err := r.Bot.Find(t.Context(), address)
		r.expect(err, backend.ErrUnknown)
	}
	for i := range pageSize {
		r.addAccount(fmt.Sprint("other", i), "big.test", true)
	}
	a := r.addAccount("Late", "big.test", true)
	for _, name := range []string{
		a.URL, "@late@BIG.test", "https://home.test/@late@big.test", "https://big.test/@late",
		fmt.Sprintf("https://home.test/users/%010d", a.ID),
	} {
		if p, err := r.Bot.Person(t.Context(), name); err != nil || p.URL != a.URL || p.Local || !p.Created.IsZero() {
			t.Errorf("%s: %+v, %v", name, p, err)
		}
	}
	for _, name := range []string{r.StrangerAccount.URL, "https://home.test/@stranger@b.test", "lat@big.test", "late", "@", ""} {
		_, err := r.Bot.Person(t.Context(), name)
		r.expect(err, backend.ErrUnknown)
	}
	if len(r.World.Fetched)+r.callCount("ap/show") > 0 {
		t.Errorf("fetched %q", r.World.Fetched)
	}
}

func localNoteURL(i *doubles.Item) string { return fmt.Sprintf("https://home.test/notes/%010d", i.ID) }

func TestApplicantsAreNotLostWhileTheListShifts(t *testing.T) {
	r := newRig(t, 1)
	want := map[string]bool{}
	apply := func() {
		a := r.addAccount(fmt.Sprint("applicant", len(want)), doubles.Domain, true)
		r.world(func(*doubles.World) { a.Applied, a.Pending = true, true })
		want[a.Name] = true
	}
	for range 3 * smallPageSize {
		apply()
	}
	r.addAccount("member", doubles.Domain, true)
	got, cursor, steps := map[string]bool{}, "", 0
	r.poll(backend.Signups, &cursor, func(batch backend.Batch) {
		for _, e := range batch.Entries {
			got[e.Author.Name] = true
			if e.Author.Pending {
				r.expect(
					r.do(backend.Call{Op: []backend.Op{backend.Approve, backend.Deny}[len(got)%2], Account: e.Author.Account}),
					nil,
				)
			}
		}
		steps++
		if steps < 6 {
			apply()
			r.addAccount(fmt.Sprint("relay.actor", steps), doubles.Domain, true)
		}
	})
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %d of %d: %v", len(got), len(want), got)
	}
}

func TestNobodyIsPendingWhileNoApprovalIsNeeded(t *testing.T) {
	r := newRig(t, 1)
	old := r.addAccount("old", doubles.Domain, true)
	r.world(func(*doubles.World) { old.Pending = true })
	if entries := r.poll(backend.Signups, new("")); len(entries) > 0 {
		t.Errorf("got %+v", entries)
	}
	r.expect(r.do(backend.Call{Op: backend.Deny, Account: r.find(old)}), backend.ErrAlready)
}

func TestWhatAReportIsAbout(t *testing.T) {
	r := newRig(t, 0)
	others := r.write(doubles.Item{Author: r.World.Human})
	post, comment := localNoteURL(r.PostItem), localNoteURL(r.CommentItem)
	var cursor string
	for _, row := range []struct {
		name, comment, reason string
		about                 []string
	}{
		{"the web client's heading", "Note: " + r.Post + "\nLocal Note: " + post + "\n-----\nRude", "Rude", []string{r.Post}},
		{"an older client gives only the origin", "Note: " + r.Comment + "\n-----\n", "", []string{r.Comment}},
		{
			"a Flag on two notes",
			"Rude\n[\n  \"https://home.test/users/9\",\n  \"" + post + "\",\n  \"" + comment + "\"\n]", "Rude",
			[]string{r.Post, r.Comment},
		},
		{"another user's note", "Local Note: " + others.URL + "\n-----\nRude", "Rude", []string{""}},
		{"a note that is gone", "Note: " + r.Dropped + "\n-----\nRude", "Rude", []string{""}},
		{"a link in the reason", "Unlike\nNote: " + post, "Unlike\nNote: " + post, []string{""}},
	} {
		r.world(func(w *doubles.World) { w.AddReport(doubles.Report{By: w.Human, About: r.Account, Text: row.comment}) })
		var about []string
		for _, e := range r.poll(backend.Reports, &cursor) {
			about = append(about, e.Reported.Item.URL)
			if e.Body != row.reason || e.Reported.Author.URL != r.Account.URL {
				t.Errorf("%s: %+v on %+v", row.name, e, e.Reported)
			}
		}
		if !slices.Equal(about, row.about) {
			t.Errorf("%s: it is about %q", row.name, about)
		}
	}
	if open := r.poll(backend.Reports, new("")); len(open) != 7 {
		t.Errorf("%d entries at the start", len(open))
	}
	r.expect(r.do(backend.Call{Op: backend.Resolve, Account: r.author}), nil)
	if open := r.poll(backend.Reports, new("")); len(open) > 0 {
		t.Errorf("still open: %+v", open)
	}
}

func FuzzReadComment(f *testing.F) {
	f.Add("Note: https://a.test/1\nLocal Note: https://home.test/notes/1\n-----\nRude")
	f.Add("Rude\n[\n  \"https://home.test/notes/1\"\n]")
	f.Fuzz(func(t *testing.T, comment string) {
		if reason, _ := splitComment(comment); !strings.Contains(comment, reason) {
			t.Errorf("the reason is %q", reason)
		}
	})
}

func TestTheAllowlistIsNotSavedOverTheBlocklist(t *testing.T) {
	r := newRig(t, 1)
	r.replace(answerWith(200, `{"version":"2024.9.1","federation":"specified","federationHosts":["a.test"]}`), "admin/meta")
	r.expectFailure(r.do(r.call(backend.AllowHost, "b.test")), api.Refused, "over the blocklist")
}

func TestEachWayThatAFetchFails(t *testing.T) {
	r := newRig(t, 0)
	for code, status := range map[string]int{"REQUEST_FAILED": 400, "FEDERATION_NOT_ALLOWED": 400, "INTERNAL_ERROR": 500} {
		r.replace(answerWith(status, `{"error":{"code":"`+code+`"}}`), "ap/show")
		r.expect(r.do(r.call(backend.Fetch)), backend.ErrUnknown)
	}
	r.replace(answerWith(502, ""), "ap/show")
	if api.AsFailure(r.do(r.call(backend.Fetch))) == nil {
		t.Error("a server that is down is taken to have tried")
	}
}

func TestEveryStepReachesTheServersOwnUsers(t *testing.T) {
	onEachDriver(t, func(t *testing.T, r *rig) {
		member := r.addAccount("member", doubles.Domain, true)
		note, account := r.write(doubles.Item{Author: member}), r.find(member)
		item, err := r.Bot.Item(t.Context(), account, note.URL)
		r.expect(err, nil)
		for _, op := range []backend.Op{
			backend.ReportItem, backend.Resolve, backend.Report, backend.Reply, backend.Message, backend.Note,
			backend.Silence, backend.Ban, backend.Remove, backend.PurgeAccount,
		} {
			r.expect(r.do(backend.Call{Op: op, Account: account, Item: item, Text: "Spam"}), nil)
		}
		if !member.Banned || !member.Silenced || !member.Purged || member.Note != "Spam" || !note.Deleted ||
			!r.World.Reports[0].Resolved {
			t.Errorf("%+v wrote %+v", member, note)
		}
	})
}
