package setup

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/config/listsync"
	"fedigate/internal/testing/testkit"
)

func TestAnswersAsPeopleTypeThem(t *testing.T) {
	upstream := func(text string) (string, error) { return ParseUpstream(text, "social.example") }
	for name, c := range map[string]struct {
		parse      func(string) (string, error)
		text, want string
	}{
		"a pasted address":      {ParseDomain, " https://Social.Example/@admin ", "social.example"},
		"a handle":              {ParseDomain, "@admin@social.example", "social.example"},
		"Unicode":               {ParseDomain, "bücher.example", "xn--bcher-kva.example"},
		"a port":                {ParseDomain, "social.example:8443", "social.example:8443"},
		"the usual port":        {ParseDomain, "https://social.example:443", "social.example"},
		"no dot":                {ParseDomain, "mastodon", `"mastodon" is not a domain`},
		"a space":               {ParseDomain, "my server.example", "is not a domain"},
		"a bare port":           {upstream, "3000", "http://127.0.0.1:3000"},
		"a port with its colon": {upstream, ":4000", "http://127.0.0.1:4000"},
		"a line of nginx":       {upstream, "proxy_pass http://localhost:3000/;", "http://localhost:3000"},
		"a container":           {upstream, "lemmy_backend:8536", "http://lemmy_backend:8536"},
		"IPv6":                  {upstream, "[::1]:3000", "http://[::1]:3000"},
		"a socket as nginx has": {upstream, "http://unix:/run/puma.sock:", "unix:/run/puma.sock"},
		"the domain on a port":  {upstream, "social.example:3000", "http://social.example:3000"},
		"the public address":    {upstream, "https://social.example", "social.example is the public address"},
		"that with its own port": {func(text string) (string,
			error) {
			return ParseUpstream(text, "a.example:8443")
		}, "https://a.example:8443", "is the public address"},
		"a path":                  {upstream, "localhost:3000/api", "is not an address"},
		"a password":              {upstream, "http://me:s3cret@localhost", "that is not an address"},
		"a port that cannot be":   {upstream, "localhost:70000", "is not an address"},
		"a socket with a space":   {upstream, "unix:/run/my app.sock", "is not an address"},
		"a listener without host": {ParseListen, "8480", `"8480" is not an address`},
	} {
		got, err := c.parse(c.text)
		if err == nil && got != c.want || err != nil && (!strings.Contains(err.Error(), c.want) || !strings.Contains(c.want, " ")) {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, c.want)
		}
	}
}

// FuzzAnswers checks that every accepted answer is read back unchanged from the written file.
func FuzzAnswers(f *testing.F) {
	f.Add("https://Social.Example/", "3000", "127.0.0.1:8480")
	f.Add("a.example:8443", "unix:/run/a.sock", "[::]:80")
	f.Add("a.example\"\nmode='x", "http://a\";b:1", "unix:/a\\b")
	f.Fuzz(func(t *testing.T, domain, upstream, listen string) {
		var s Site
		var errs [3]error
		s.Domain, errs[0] = ParseDomain(domain)
		s.Upstream, errs[1] = ParseUpstream(upstream, s.Domain)
		s.Listen, errs[2] = ParseListen(listen)
		path := filepath.Join(t.TempDir(), "config.toml")
		if cmp.Or(errs[:]...) != nil {
			return
		}
		if _, err := s.Write(path); err != nil {
			return
		}
		got, err := config.Read(path).Settings()
		if err != nil {
			t.Fatal(err)
		}
		if got.Server.Domain != s.Domain || got.Server.Upstream != s.Upstream || got.Server.Listen != s.Listen {
			t.Errorf("wrote %+v, and read %+v", s, got.Server)
		}
	})
}

func compile(t *testing.T, path string) *config.Config {
	t.Helper()
	cfg, err := config.Read(path).Compile(t.Context(), config.Env{Lists: listsync.Options{Now: time.Now}})
	if err != nil {
		t.Fatal(err)
	}
	if !cfg.Server.Observe || len(cfg.Warnings) > 0 {
		t.Errorf("observe = %t, warnings: %v", cfg.Server.Observe, cfg.Warnings)
	}
	return cfg
}

func TestEachStarterPassesItsTests(t *testing.T) {
	for _, software := range knownSoftware() {
		t.Run(software.Name, func(t *testing.T) {
			dir := t.TempDir()
			path := filepath.Join(dir, "config.toml")
			if _, err := (Site{"social.example", "http://web:3000", "0.0.0.0:8480", software, true}).Write(path); err != nil {
				t.Fatal(err)
			}
			if cfg := compile(t, path); cfg.Backend != nil || len(cfg.Server.TrustedProxies) != 3 {
				t.Errorf("backend: %v, trusted: %v", cfg.Backend, cfg.Server.TrustedProxies)
			}

			text, _ := os.ReadFile(path)
			rules := regexp.MustCompile(`\[\[rule\]\]\nname +=( ".*")`).FindAllSubmatch(text, -1)
			for _, rule := range rules[1:] { // the first is the only one that drops
				if !strings.Contains(string(text), "= ["+string(rule[1][1:])+"]") {
					t.Errorf("no test fires%s", rule[1])
				}
			}
			// The tables that are offered in comments work as they stand.
			text = regexp.MustCompile(`(?m)^# (\[|\w+ += )`).ReplaceAll(text, []byte("$1"))
			for name, content := range map[string][]byte{
				"config.toml":      text,
				"matrix.token":     {'x'},
				"backend.token":    {'x'},
				"backend.password": {'x'},
			} {
				if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if cfg := compile(t, path); len(cfg.Notify) != 2 || (cfg.Backend == nil) != (software.Name == otherSoftware) {
				t.Errorf("%d channels, backend: %v", len(cfg.Notify), cfg.Backend)
			}
		})
	}
}

func TestEachRecipePastesOntoEachStarter(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "cookbook.md"))
	if err != nil {
		t.Fatal(err)
	}
	recipes := func(text string) (all []string) {
		for _, m := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(text, -1) {
			all = append(all, m[1])
		}
		if len(all) == 0 {
			t.Fatal("a part of the cookbook has no recipe")
		}
		return all
	}
	deliveries, local, _ := strings.Cut(string(page), "\n# For your own users")
	for name, c := range map[string]struct {
		backend string
		recipes []string
	}{
		"mastodon": {"", recipes(deliveries)},
		"lemmy":    {"[backend]\nsoftware = 'lemmy'\ntoken = 'x'\n", append(recipes(deliveries), recipes(local)...)},
	} {
		software, _ := FindSoftware(name)
		path := filepath.Join(t.TempDir(), "config.toml")
		starter, err := Site{"home.example", "http://web:3000", "127.0.0.1:8480", software, false}.newView(path).render("config.toml")
		if err != nil {
			t.Fatal(err)
		}
		for i, recipe := range append(c.recipes, strings.Join(recipes(deliveries), "\n")) { // each alone, and then the first part at once
			t.Run(fmt.Sprint(name, " ", i+1), func(t *testing.T) {
				if err := os.WriteFile(path, []byte(string(starter)+c.backend+recipe), 0o600); err != nil {
					t.Fatal(err)
				}
				compile(t, path)
			})
		}
	}
}

func TestEverySoftwareWithADriverHasAFamily(t *testing.T) {
	for _, name := range drivers.Software() {
		if s, ok := FindSoftware(name); !ok || s.Account == "" {
			t.Errorf("%s is taken for %s", name, s.Title)
		}
	}
	if s, _ := FindSoftware("pleroma"); s.Name != "akkoma" {
		t.Errorf("pleroma is taken for %s", s.Title)
	}
}

func TestNginxGetsTheAddressesAsItSeesThem(t *testing.T) {
	for name, c := range map[string]struct {
		software, upstream string
		container          bool
		want               string
	}{
		"Mastodon's own block":         {"mastodon", "unix:/run/puma.sock", false, "backend 127.0.0.1:8480 unix:/run/puma.sock"},
		"Mastodon in a container":      {"mastodon", "http://web:3000", true, "backend 127.0.0.1:8480 127.0.0.1:3000"},
		"Lemmy's nginx in its own":     {"lemmy", "http://lemmy:8536", true, "lemmy fedigate:8480 lemmy:8536"},
		"Lemmy behind the host's":      {"lemmy", "http://127.0.0.1:10633", false, "fedigate 127.0.0.1:8480 127.0.0.1:10633"},
		"TLS cannot be a plain backup": {"misskey", "https://inner.example:8443", false, "fedigate 127.0.0.1:8480"},
	} {
		software, _ := FindSoftware(c.software)
		text, err := Site{"social.example", c.upstream, "0.0.0.0:8480", software, c.container}.newView("config.toml").render("nginx.conf")
		var got []string
		for _, m := range regexp.MustCompile(`(?m)^ *(?:upstream|server) (\S+)`).FindAllSubmatch(text, -1) {
			got = append(got, string(m[1]))
		}
		if err != nil || strings.Join(got, " ") != c.want {
			t.Errorf("%s: %v:\n%s", name, err, text)
		}
	}
}
