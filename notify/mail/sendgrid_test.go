package mail

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"golang.org/x/net/html"

	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

// checkBodies checks the two forms of a mail that quotes channeltest.Hostile.
func checkBodies(t *testing.T, text, page string) {
	t.Helper()
	channeltest.Inert(t, text)
	channeltest.Inert(t, page)
	root, err := html.Parse(strings.NewReader(page))
	if err != nil || !strings.Contains(text, channeltest.Decision+" · post <"+channeltest.Link+">") {
		t.Fatalf("%v: %s", err, text)
	}
	var elements []string
	for n := range root.Descendants() {
		if n.Type == html.ElementNode {
			elements = append(elements, n.Data)
		}
	}
	if got := strings.Join(slices.Compact(elements), " "); got != "html head meta title body div h1 p bdi code br a" {
		t.Errorf("the page has %s", got)
	}
}

type sentMail struct {
	Personalizations []struct{ To []struct{ Email string } }
	From             struct{ Email, Name string }
	Subject          string
	Content          []struct{ Type, Value string }
	Tracking         map[string]map[string]bool `json:"tracking_settings"`
}

func openSendGrid(t *testing.T, key, from string) ([]alert.Destination, chan sentMail) {
	var spec *doubles.Spec
	if folder := testkit.CorpusIfAny(t, "api"); folder != "" {
		doc, err := openapi3.NewLoader().LoadFromFile(filepath.Join(folder, "sendgrid-mail-v3-openapi.yaml"))
		if err != nil {
			t.Fatal(err)
		}
		spec = &doubles.Spec{Doc: doc}
	}
	got := make(chan sentMail, 1)
	address := channeltest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if spec != nil {
			if err := spec.Check(r); err != nil {
				t.Error(err)
			}
		}
		refuse := func(status int, why string) {
			http.Error(w, fmt.Sprintf(`{"errors": [{"message": %q, "field": null}]}`, why), status)
		}
		var m sentMail
		err := json.NewDecoder(r.Body).Decode(&m)
		switch {
		case r.Header.Get("Authorization") != "Bearer SG.s3cret":
			refuse(http.StatusUnauthorized, "The provided authorization grant is invalid, expired, or revoked")
		case err != nil || m.Content[0].Type != "text/plain":
			refuse(http.StatusBadRequest, "If present, text/plain must be first")
		case m.From.Email != "gate@home.test":
			refuse(http.StatusForbidden, "The from address does not match a verified Sender Identity.")
		default:
			got <- m
			w.WriteHeader(http.StatusAccepted)
		}
	}))
	keys := fmt.Sprintf("url = %q\napi_key = %q\nfrom = %q\nto = ['a@home.test', 'B <b@home.test>']", address, key, from)
	return channeltest.Open(t, channeltest.Env(t), Kinds(), "sendgrid", keys), got
}

func TestSendGridSendsInertMailWithoutTracking(t *testing.T) {
	all, got := openSendGrid(t, "SG.s3cret", "The gate <gate@home.test>")
	channeltest.Send(t, all[1], channeltest.Message(channeltest.Hostile))
	m := <-got
	checkBodies(t, m.Content[0].Value, m.Content[1].Value)
	if fmt.Sprint(m.Personalizations) != "[{[{b@home.test}]}]" || m.From.Name != "The gate" ||
		m.Subject != "[home.test] spam: dropped a post" {
		t.Errorf("got %+v", m)
	}
	for _, name := range []string{"click_tracking", "open_tracking"} {
		if on, said := m.Tracking[name]["enable"]; on || !said {
			t.Errorf("%s is not switched off", name)
		}
	}
}

func TestSendGridFailures(t *testing.T) {
	all, _ := openSendGrid(t, "SG.s3cret-old", "gate@home.test")
	channeltest.Fails(t, all[0], channeltest.Message(""), api.Unauthorized, "or revoked; check api_key")
	all, _ = openSendGrid(t, "SG.s3cret", "other@home.test")
	channeltest.Fails(t, all[0], channeltest.Message(""), api.Unauthorized, "Sender Identity.; verify the address in from")
}

func TestBadSendGridSettings(t *testing.T) {
	channeltest.Rejects(t, Kinds(), "sendgrid", map[string]string{
		"from = 'a@a.test'":                  "api_key is missing",
		"api_key = 's3cret'":                 "to is missing",
		"to = 'a@a.test'":                    "from is missing",
		"to = 'a@a.test, b@a.test'":          "is not one address",
		`from = "a@a.test\r\nBcc: b@a.test"`: "is not one address",
	})
}
