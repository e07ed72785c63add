package actors

import (
	"context"
	"fmt"
	"net/url"
	"testing"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
)

const numbered = "https://a.test/ap/users/115"

func named(id, name string) string {
	return fmt.Sprintf(`{"id":%q,"type":"Person","preferredUsername":%q}`, id, name)
}

func fingerAt(host, handle string) string {
	return "https://" + host + "/.well-known/webfinger?resource=" + url.QueryEscape("acct:"+handle)
}

func pointsAt(id string) string { return fmt.Sprintf(`{"links":[{"rel":"self","href":%q}]}`, id) }

// has gives "yes", "no" or "unknown".
func has(ctx context.Context, s Identities, id, handle string) string {
	h, _ := identity.ParseHandle(handle)
	ok, err := s.Has(ctx, id, h)
	if err != nil {
		return "unknown"
	}
	return map[bool]string{true: "yes", false: "no"}[ok]
}

func TestWhoHasAHandle(t *testing.T) {
	type docs = map[string]string
	own, abroad := fingerAt("a.test", "alice@a.test"), fingerAt("b.test", "alice@b.test")
	profile := named(numbered, "alice")
	claiming := `{"webfinger":"alice@b.test",` + profile[1:]
	for name, tt := range map[string]struct {
		id, handle string
		docs       docs
		want       string
	}{
		"host without WebFinger":     {numbered, "alice@a.test", docs{numbered: profile}, "yes"},
		"the name is another's":      {numbered, "alice@a.test", docs{numbered: profile, own: pointsAt(alice)}, "no"},
		"WebFinger is down":          {numbered, "alice@a.test", docs{numbered: profile, own: "503"}, "unknown"},
		"down, but the id agrees":    {alice, "alice@a.test", docs{alice: named(alice, "alice"), own: "503"}, "yes"},
		"only the id has the name":   {alice, "alice@a.test", docs{alice: named(alice, "bob")}, "no"},
		"the id's number for a name": {numbered, "115@a.test", docs{numbered: profile}, "yes"},
		"a user is named by that number": {numbered, "115@a.test",
			docs{numbered: profile, fingerAt("a.test", "115@a.test"): pointsAt(alice)}, "no"},
		"both sides agree":                {numbered, "alice@b.test", docs{numbered: claiming, abroad: pointsAt(numbered)}, "yes"},
		"only the actor says so":          {numbered, "alice@b.test", docs{numbered: claiming}, "no"},
		"only the domain says so":         {numbered, "alice@b.test", docs{numbered: profile, abroad: pointsAt(numbered)}, "no"},
		"the other domain is down":        {numbered, "alice@b.test", docs{numbered: claiming, abroad: "503"}, "unknown"},
		"down, but not claimed":           {numbered, "alice@b.test", docs{numbered: profile, abroad: "503"}, "no"},
		"a forger's own host stalls":      {numbered, "alice@b.test", docs{numbered: profile, own: "503", abroad: pointsAt(alice)}, "no"},
		"no profile, and the name is not": {numbered, "alice@b.test", docs{numbered: "503", abroad: pointsAt(alice)}, "no"},
		"no profile, and the name is its": {numbered, "alice@a.test", docs{numbered: "503", own: pointsAt(numbered)}, "yes"},
	} {
		t.Run(name, func(t *testing.T) {
			got := has(t.Context(), Identities{Directory: newWorld(t, tt.docs).Directory}, tt.id, tt.handle)
			if got != tt.want {
				t.Errorf("got %s, want %s", got, tt.want)
			}
		})
	}
}

func TestANameCanPassToANewAccount(t *testing.T) {
	finger := fingerAt("a.test", "alice@a.test")
	w := newWorld(t, map[string]string{numbered: named(numbered, "alice"), finger: pointsAt(alice)})
	want := func(answer string, hits int) {
		t.Helper()
		if got := has(t.Context(), Identities{Directory: w.Directory}, numbered, "alice@a.test"); got != answer {
			t.Errorf("got %s, want %s", got, answer)
		}
		w.wantHits(hits)
	}
	want("no", 2)
	w.mu.Lock()
	w.docs[finger] = pointsAt(numbered)
	w.mu.Unlock()
	want("no", 2)
	w.clock.Advance(recheckAfter + time.Second)
	want("yes", 3)
	w.restart()
	want("yes", 3)
}

func TestLocalUsersAreNamedByTheBackend(t *testing.T) {
	w := newWorld(t, nil)
	s := Identities{
		Directory: w.Directory, Hosts: []string{"a.test", "alias.test"}, LabelTimeout: time.Minute,
		LocalName: func(context.Context, string) (string, error) { return "alice", nil },
	}
	for handle, want := range map[string]string{"alice@a.test": "yes", "alice@alias.test": "yes", "bob@a.test": "no"} {
		if got := has(t.Context(), s, numbered, handle); got != want {
			t.Errorf("%s: got %s, want %s", handle, got, want)
		}
	}
	if got := s.Label(t.Context(), numbered).ConfirmedHandle(); got != "alice@a.test" {
		t.Errorf("the label is %q", got)
	}
	w.wantHits(0)
}

const hostMeta = `<?xml version="1.0" encoding="UTF-8"?><XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0">
<Link rel="lrdd" template="https://a.test/.well-known/webfinger?resource={uri}"/></XRD>`

func TestHostMeta(t *testing.T) {
	if got := parseHostMeta([]byte(hostMeta)); got != "https://a.test/.well-known/webfinger?resource={uri}" {
		t.Errorf("got %q", got)
	}
}

func FuzzWebFinger(f *testing.F) {
	f.Add([]byte(pointsAt(alice)))
	f.Add([]byte(hostMeta))
	f.Fuzz(func(t *testing.T, body []byte) {
		if template := parseHostMeta(body); template != "" && template[:8] != "https://" {
			t.Errorf("the template is %q", template)
		}
		a, err := parseAnswer(body)
		if err != nil {
			return
		}
		for i, o := range a.Owners {
			if i >= maxOwners || domain.Of(o.ID) == "" {
				t.Errorf("owner %d is %q", i, o.ID)
			}
		}
	})
}
