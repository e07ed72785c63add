package live

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/testing/conformance"
	"fedigate/internal/testing/doubles"
	lemmydouble "fedigate/internal/testing/doubles/lemmy"
	mastodondouble "fedigate/internal/testing/doubles/mastodon"
	misskeydouble "fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/web/signature"
)

// eachRecording runs a subtest for each server that has a recording in a file.
func eachRecording[T any](t *testing.T, file string, test func(t *testing.T, folder string, recording T)) {
	paths, _ := filepath.Glob(filepath.Join("testdata", "*", file)) // the pattern is valid
	for _, path := range paths {
		folder := filepath.Dir(path)
		t.Run(filepath.Base(folder), func(t *testing.T) {
			recording, err := readJSON[T](path)
			if err != nil {
				t.Fatal(err)
			}
			test(t, folder, recording)
		})
	}
}

func TestRecordedDeliveriesVerifyAndAreReadRightly(t *testing.T) {
	eachRecording(t, deliveriesFile, func(t *testing.T, _ string, deliveries []recordedDelivery) {
		for _, d := range deliveries {
			t.Run(d.Name, func(t *testing.T) {
				checkSignature(t, d)
				checkReading(t, d)
			})
		}
	})
}

func checkSignature(t *testing.T, d recordedDelivery) {
	request := signature.Request{Method: http.MethodPost, Target: d.Target, Host: d.Host, Header: d.Header, Body: []byte(d.Body)}
	signed, err := signature.Parse(request, d.Time, signature.Window{MaxAge: 2 * time.Hour, MaxAhead: time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	key, err := signature.ParseKey(d.Signer.PublicKey.PEM)
	if err != nil {
		t.Fatal(err)
	}
	if !signed.Verify(key, d.Host) {
		t.Error("the signature does not verify")
	}
}

func checkReading(t *testing.T, d recordedDelivery) {
	delivery, err := inspect.Parse([]byte(d.Body))
	if err != nil {
		t.Fatal(err)
	}
	delivery.SignedBy(inspect.Carrier{ID: d.Signer.ID, Host: domain.Of(d.Signer.ID), Verified: true, Group: d.Signer.Type == "Group"})
	if len(delivery.Events) == 0 {
		t.Fatal("it has no event")
	}
	event := delivery.Events[0]
	if d.Kind != "" && event.Kind != d.Kind {
		t.Errorf("it is read as %q, want %q", event.Kind, d.Kind)
	}
	text := strings.Join(slices.Concat(event.Content.Title, event.Content.Body, event.Content.CW), " ")
	if !strings.Contains(text, d.Words) {
		t.Errorf("%q is missing from its text, %q", d.Words, text)
	}
}

// TestRecordedAnswersAgreeWithTheDoubles runs the drivers' suites on each double, and compares
// its answers with the real server's. A double may leave members out. It may not invent one,
// change its type, or answer with a status or an error code of its own.
func TestRecordedAnswersAgreeWithTheDoubles(t *testing.T) {
	eachRecording(t, answersFile, func(t *testing.T, folder string, recording recordedAPI) {
		recorded := shapesOf(recording.Answers)
		double := shapesOf(answersOfDouble(t, recording.Driver))
		differences, compared := compare(recorded, double)
		t.Logf("%d of the double's %d kinds of answer were compared", compared, len(double))
		if compared < len(double)/2 {
			t.Errorf("only %d of the double's %d kinds of answer are recorded: record a whole run", compared, len(double))
		}
		knownGaps := readUnrecorded(t, folder)
		for _, difference := range differences {
			if !slices.ContainsFunc(knownGaps, func(e string) bool { return strings.Contains(difference, e) }) {
				t.Errorf("the real server never sent this: %s", difference)
			}
		}
	})
}

// compare lists the parts of the double's answers that the recording contradicts. It also counts
// the double's outcomes that the recording covers.
func compare(recorded, double shapes) (differences []string, compared int) {
	for key, members := range double {
		isRecorded := slices.ContainsFunc(slices.Collect(maps.Keys(recorded)), func(other outcome) bool {
			return other.route == key.route && (other.status/100 == 2) == (key.status/100 == 2)
		})
		if !isRecorded {
			continue
		}
		compared++
		if recorded[key] == nil {
			differences = append(differences, key.String())
		}
		for member := range members {
			if recorded[key].contradicts(member) {
				differences = append(differences, key.String()+": "+member)
			}
		}
	}
	slices.Sort(differences)
	return differences, compared
}

// readUnrecorded reads the list of answers that a server's source code can send, but that no recorded
// run caused. Each line is part of a difference, then " # " and the reason.
func readUnrecorded(t *testing.T, folder string) (entries []string) {
	file, err := os.Open(filepath.Join(folder, "unrecorded.txt"))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for lines := bufio.NewScanner(file); lines.Scan(); {
		entry, reason, _ := strings.Cut(lines.Text(), " # ")
		entry = strings.TrimSpace(entry)
		if entry == "" || reason == "" {
			t.Fatalf("%s: %q needs an entry and a reason", file.Name(), lines.Text())
		}
		entries = append(entries, entry)
	}
	return entries
}

// handlerTransport answers requests with a handler.
type handlerTransport struct{ handler http.Handler }

func (h handlerTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	answer := httptest.NewRecorder()
	h.handler.ServeHTTP(answer, r)
	return answer.Result(), nil
}

// answersOfDouble returns all that a driver's double answers in the conformance suites.
func answersOfDouble(t *testing.T, name string) (answers []recordedAnswer) {
	drivers := slices.DeleteFunc(drivers.Drivers(), func(d backend.Driver) bool { return d.Name != name })
	all := slices.Concat(lemmydouble.Doubles(), mastodondouble.Doubles(), misskeydouble.Doubles())
	all = slices.DeleteFunc(all, func(d doubles.Double) bool { return d.Driver != name })
	if len(drivers) != 1 || len(all) != 1 {
		t.Fatalf("there is no driver and double for %q", name)
	}
	var taps []*tap
	serve := all[0].Serve
	all[0].Serve = func(w *doubles.World, specs string) (http.Handler, error) {
		handler, err := serve(w, specs)
		copies := &tap{next: handlerTransport{handler}}
		taps = append(taps, copies)
		return copies, err
	}
	conformance.RunDoubles(t, drivers, all)
	if name == "GoToSocial" { // its API cannot tell an actor id that does not hold the account's name
		tapped := all[0].Serve
		all[0].Serve = func(w *doubles.World, specs string) (http.Handler, error) {
			spammer := doubles.Find(w.Accounts, func(a *doubles.Account) bool { return a.Name == "spammer" })
			spammer.URL = "https://a.test/users/spammer"
			return tapped(w, specs)
		}
	}
	conformance.RunContent(t, drivers, all)
	for _, copies := range taps {
		for _, e := range copies.since(time.Time{}) {
			answers = append(answers, recordedAnswer{Route: routeOf(&e), Status: e.Status, Body: shortened(e.Answer)})
		}
	}
	return answers
}

// ServeHTTP lets a tap stand in front of a double.
func (t *tap) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer, err := t.RoundTrip(r)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer answer.Body.Close()
	maps.Copy(w.Header(), answer.Header)
	w.WriteHeader(answer.StatusCode)
	_, _ = io.Copy(w, answer.Body) // the driver notices an answer that breaks off
}
