package live

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/web/api"
)

// A recording is two files in a folder of testdata that is named for the server.
const (
	deliveriesFile = "deliveries.json"
	answersFile    = "answers.json"
)

// recordedDelivery is a request to an inbox, with the key that signed it.
type recordedDelivery struct {
	// Name is the name of the test, followed by the activity's types.
	Name string `json:"name"`
	// Kind and Words say what the sender's user did; see activity.
	Kind  inspect.Kind `json:"kind,omitempty"`
	Words string       `json:"words,omitempty"`

	Time   time.Time   `json:"time"`
	Target string      `json:"target"`
	Host   string      `json:"host"`
	Header http.Header `json:"header"`
	Body   string      `json:"body"`
	Signer signer      `json:"signer"`
}

// signer is part of an actor document.
type signer struct {
	ID        string `json:"id"`
	Type      string `json:"type"`
	PublicKey struct {
		PEM string `json:"publicKeyPem"`
	} `json:"publicKey"`
}

// recordedAPI is what one server's API answered.
type recordedAPI struct {
	Driver  string           `json:"driver"`
	Version string           `json:"version"`
	Answers []recordedAnswer `json:"answers"`
}

// recordedAnswer is an answer, with long texts and repetitive lists cut short.
type recordedAnswer struct {
	Route  string          `json:"route"`
	Status int             `json:"status"`
	Body   json.RawMessage `json:"body,omitempty"`
}

// recorder adds a run to the recordings. A nil recorder does nothing.
type recorder struct {
	deliveries []recordedDelivery
}

// startRecorder returns nil unless FEDIGATE_LIVE_RECORD is set. It saves when the test ends.
func startRecorder(t *testing.T, s *suite) *recorder {
	if os.Getenv("FEDIGATE_LIVE_RECORD") == "" {
		return nil
	}
	r := &recorder{}
	t.Cleanup(func() {
		if err := errors.Join(r.saveDeliveries(s), saveAnswers(s)); err != nil {
			t.Error(err)
		}
	})
	return r
}

func (r *recorder) addDelivery(s scenario, a activity, e exchange) {
	if r == nil || s.Failed() {
		return
	}
	d := recordedDelivery{
		Name: strings.TrimPrefix(s.Name(), "TestLive/") + ": " + e.types(), Kind: a.kind, Words: a.words,
		Time: e.Time.UTC().Truncate(time.Second), Target: e.Target, Host: e.Host, Header: e.Header, Body: string(e.Body),
	}
	keyID := regexp.MustCompile(`key[iI]d="https?://[^/]+([^"#]*)`).FindStringSubmatch(
		e.Header.Get("Signature") + e.Header.Get("Signature-Input"))
	if keyID == nil {
		s.Fatalf("%s has no key id", d.Name)
	}
	_, err := api.OwnServer(s.Sender.Upstream, s.Sender.Domain, http.DefaultTransport, time.Now).Do(s.Context(), api.Request{
		Method: http.MethodGet, Path: keyID[1], Header: http.Header{"Accept": {"application/activity+json"}}, Into: &d.Signer,
	})
	s.must(err)
	r.deliveries = append(r.deliveries, d)
}

// saveDeliveries replaces the recorded deliveries that have the name of a new one.
func (r *recorder) saveDeliveries(s *suite) error {
	if len(r.deliveries) == 0 {
		return nil
	}
	path := recordingPath(s.sender, deliveriesFile)
	earlier, err := readJSON[[]recordedDelivery](path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	all := append(r.deliveries, earlier...) //nolint:gocritic // the recorder is not used again
	slices.SortStableFunc(all, func(a, b recordedDelivery) int { return cmp.Compare(a.Name, b.Name) })
	all = slices.CompactFunc(all, func(a, b recordedDelivery) bool { return a.Name == b.Name })
	return writeRecording(path, all, s.secrets())
}

// saveAnswers adds each answer of the receiver's API that shows something new.
func saveAnswers(s *suite) error {
	path := recordingPath(s.receiver, answersFile)
	recording, err := readJSON[recordedAPI](path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if recording.Version != s.receiver.version {
		recording = recordedAPI{Driver: s.receiver.moderator.Name, Version: s.receiver.version}
	}
	known := shapesOf(recording.Answers)
	for _, e := range s.back.since(time.Time{}) {
		if !strings.HasPrefix(e.path(), "/api/") {
			continue
		}
		answer := recordedAnswer{Route: routeOf(&e), Status: e.Status, Body: shortened(e.Answer)}
		if known.add(answer) {
			recording.Answers = append(recording.Answers, answer)
		}
	}
	slices.SortStableFunc(recording.Answers, func(a, b recordedAnswer) int {
		return cmp.Or(cmp.Compare(a.Route, b.Route), a.Status-b.Status)
	})
	return writeRecording(path, recording, s.secrets())
}

// recordingPath names the folder for the server's driver, such as "lemmy-0.19".
func recordingPath(s *server, file string) string {
	return filepath.Join("testdata", strings.ReplaceAll(strings.ToLower(s.moderator.Name), " ", "-"), file)
}

func readJSON[T any](path string) (value T, err error) {
	raw, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(raw, &value)
	}
	return value, err
}

func writeRecording[T any](path string, value T, secrets []string) error {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	// One delivery or answer on each line keeps the files small, and their changes easy to see.
	text := regexp.MustCompile(`([\[,])(\{"route":|\{"name":"[^"]*/passes/)`).ReplaceAllString(out.String(), "$1\n$2")
	for _, secret := range secrets {
		if secret != "" && strings.Contains(text, secret) {
			return fmt.Errorf("%s was not written, because it would hold a token", path)
		}
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o600)
}
