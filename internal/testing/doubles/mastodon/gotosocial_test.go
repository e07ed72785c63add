package mastodon

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

func TestConvertedContractFindsFaults(t *testing.T) {
	specs := testkit.Corpus(t, "api")
	for body, want := range map[string]string{
		`{"text":"Spam"}`:                    `"type" is missing`,
		`{"type":"suspend","report_id":"1"}`: `no member "report_id"`,
	} {
		w := doubles.NewWorld(time.Now)
		handler, err := Doubles()[1].Serve(w, specs)
		if err != nil {
			t.Fatal(err)
		}
		r := httptest.NewRequest(http.MethodPost, "/api/v1/admin/accounts/1/action", strings.NewReader(body))
		r.Header.Set("Content-Type", "application/json")
		handler.ServeHTTP(httptest.NewRecorder(), r)
		if len(w.Faults) != 1 || !strings.Contains(w.Faults[0], want) {
			t.Errorf("%s: the faults are %q, want %q", body, w.Faults, want)
		}
	}
}
