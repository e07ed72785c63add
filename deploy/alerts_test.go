// Package deploy_test keeps the shipped files in step with the gate.
package deploy_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"testing"

	"fedigate/internal/record/metrics"
)

func TestAlertsNameOnlySeriesThatExist(t *testing.T) {
	m := metrics.New()
	m.WatchLists(func() []metrics.ListStatus { return []metrics.ListStatus{{Name: "blocked"}} })
	page := httptest.NewRecorder()
	m.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))

	alerts, err := os.ReadFile("prometheus-alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	selectors := regexp.MustCompile(`(fedigate_\w+)(\{[^}]*\})?`).FindAllString(string(alerts), -1)
	if len(selectors) == 0 {
		t.Fatal("the alerts name no metric")
	}
	for _, selector := range selectors {
		if !regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(selector) + `[{ ]`).MatchString(page.Body.String()) {
			t.Errorf("%s is not in /metrics", selector)
		}
	}
}
