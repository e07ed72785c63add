//go:build interop

package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func (s *site) diagnose(wants ...string) {
	s.t.Helper()
	s.editConfig("connect_to = {", `connect_to = { "`+ownDomain+`" = "http://`+s.front+`",`)
	s.gate.diagnose(wants...)
}

func TestDoctorPassesEachShippedNginxFile(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		startSite(t, siteOptions{layout: layout}).diagnose("inbox ok", "actor ok")
	})
}

func TestDoctorFindsTheUsualMistakesInNginx(t *testing.T) {
	t.Parallel()
	for want, edit := range map[string]*strings.Replacer{
		`inbox failed: Host changed to "misskey"`: strings.NewReplacer("proxy_set_header Host ", "# "),
		"inbox warning: no path in proxy_pass":    strings.NewReplacer("http://misskey;", "http://misskey/;"),
		"inbox failed: other than this gate":      strings.NewReplacer("http://misskey;", "http://127.0.0.1:3000;"),
	} {
		startSite(t, siteOptions{layout: misskey, edit: edit}).diagnose(want)
	}
}

func TestNginxTakesTheChangeThatInitWrites(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	g.run("init", "--domain", ownDomain, "--upstream", "3000", "--software", "mastodon")
	shipped := regexp.MustCompile(`(?s)upstream backend \{.*?\}`).Find(must(os.ReadFile("../../../deploy/nginx/mastodon.conf")))
	written := must(os.ReadFile(filepath.Join(g.dir, "nginx-fedigate.conf")))
	startSite(t, siteOptions{layout: mastodon, edit: strings.NewReplacer(string(shipped), string(written))}).diagnose("inbox ok",
		"actor ok")
}
