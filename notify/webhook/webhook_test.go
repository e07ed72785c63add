package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
	"fedigate/internal/web/api"
)

func TestTheReceiverCanVerify(t *testing.T) {
	for setting, key := range map[string]string{
		`secret = "whsec_YSBrZXk="`: "a key", `secret = "whsec_YSBrZXk"`: "a key", `secret = "a key!"`: "a key!",
		"": "",
	} {
		m := channeltest.Message(channeltest.Hostile)
		address := channeltest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			id, when, want := r.Header.Get("webhook-id"), r.Header.Get("webhook-timestamp"), ""
			if mac := hmac.New(sha256.New, []byte(key)); key != "" {
				fmt.Fprintf(mac, "%s.%s.%s", id, when, body)
				want = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
			}
			if r.Header.Get("webhook-signature") != want || id != m.Key || when != "1772366400" {
				t.Errorf("%s: the header is %v", setting, r.Header)
			}
			var data alert.Data
			if err := json.Unmarshal(body, &data); err != nil || !reflect.DeepEqual(data, m.Data) {
				t.Errorf("the body is %s", body)
			}
			if user, password, _ := r.BasicAuth(); r.RequestURI != "/a%2Fb/?k=v" || user != "me" || password != "s3cret" {
				t.Errorf("%s got %s", user, r.RequestURI)
			}
			w.WriteHeader(http.StatusNoContent)
		}))
		host := address[len("http://"):]
		d := channeltest.Open(t, channeltest.Env(t), Kinds(), "webhook", "url = 'http://me:s3cret@"+host+"/a%2Fb/?k=v'\n"+setting)[0]
		channeltest.Send(t, d, m)
		if d.Name != "webhook "+host {
			t.Errorf("the name is %q", d.Name)
		}
	}
}

func TestTheReferenceLibraryVerifies(t *testing.T) {
	const plain = "0123456789abcdef0123456789abcdef"
	asRawKey := func(secret string) (*standard.Webhook, error) { return standard.NewWebhookRaw([]byte(secret)) }
	tests := map[string]struct {
		secret string
		open   func(secret string) (*standard.Webhook, error)
	}{
		"with the prefix":         {"whsec_" + plain, standard.NewWebhook},
		"without the prefix":      {plain, standard.NewWebhook},
		"the same, as a raw key":  {plain, asRawKey},
		"no base64, as a raw key": {"open sesame!", asRawKey},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			receiver, err := test.open(test.secret)
			if err != nil {
				t.Fatal(err)
			}
			address := channeltest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				if receiver.VerifyIgnoringTimestamp(body, r.Header) != nil {
					w.WriteHeader(http.StatusUnauthorized)
				}
			}))
			keys := fmt.Sprintf("url = %q\nsecret = %q", address, test.secret)
			channeltest.Send(t, channeltest.Open(t, channeltest.Env(t), Kinds(), "webhook", keys)[0], channeltest.Message("hello"))
		})
	}
}

func TestASecretThatTheLibrariesCannotReadGetsAWarning(t *testing.T) {
	for secret, warns := range map[string]bool{"open sesame!": true, "YSBrZXk=": false, "whsec_YSBrZXk=": false} {
		var report tomldoc.Report
		node := tomldoc.Parse("config.toml", fmt.Appendf(nil, "secret = %q", secret), &report).Get("secret")
		readKeys(node, func(n *tomldoc.Node) (string, bool) { return n.Text(), true })
		got := fmt.Sprint(report.Warnings())
		if strings.Contains(got, "openssl rand") != warns || strings.Contains(got, secret) {
			t.Errorf("%s: the warnings are %s", secret, got)
		}
	}
}

func TestFailuresNameTheMendAndNoSecret(t *testing.T) {
	for status, c := range map[int]struct {
		trouble api.FailureKind
		says    string
		pause   time.Duration
	}{
		http.StatusFound:               {api.Refused, "set url to the final address", 0},
		http.StatusBadRequest:          {api.Refused, "takes this JSON", 0},
		http.StatusForbidden:           {api.Unauthorized, "check that secret", 0},
		http.StatusGone:                {api.Refused, "check url", 0},
		http.StatusTooManyRequests:     {api.Throttled, "set digest", 7 * time.Second},
		http.StatusInternalServerError: {api.Flaky, "500 cannot POST [secret]?t=[secret]", 0},
	} {
		address := channeltest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Retry-After", "7")
			w.Header().Set("Location", "/elsewhere")
			http.Error(w, "cannot POST "+r.RequestURI, status)
		}))
		d := channeltest.Open(t, channeltest.Env(t), Kinds(), "webhook", "url = '"+address+"/s3cret?t=s3cret2'")[0]
		if f := channeltest.Fails(t, d, channeltest.Message(""), c.trouble, c.says); f.RetryAfter != c.pause {
			t.Errorf("%d: the pause is %v", status, f.RetryAfter)
		}
	}
}

func TestADeadReceiverIsDown(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	d := channeltest.Open(t, channeltest.Env(t), Kinds(), "webhook", "url = '"+server.URL+"/s3cret'")[0]
	channeltest.Fails(t, d, channeltest.Message(""), api.Down, "this machine can reach it")
}

func TestBadSettings(t *testing.T) {
	channeltest.Rejects(t, Kinds(), "webhook", map[string]string{
		"":                                 "url is missing",
		`url = "a.test/s3cret"`:            "must be an address that starts with https://",
		`url = "https://a.test/s3cret%zz"`: "must be an address",
		`url = "https://a.test/?s3cret;b"`: "malformed query",
		`secret = "whsec_s3cret!"`:         "the rest must be base64",
	})
}
