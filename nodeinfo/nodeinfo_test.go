package nodeinfo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"fedigate/internal/testing/testkit"
)

const origin = "https://social.peer.test"

// peer maps a request, such as "POST /api/meta", to its answer.
type peer map[string]string

func (p peer) lookup() (info *Info, asked []string, err error) {
	info, err = Lookup(context.Background(), func(_ context.Context, url string, post []byte) ([]byte, error) {
		request := strings.TrimPrefix(url, origin)
		if post != nil {
			request = "POST " + request
		}
		asked = append(asked, request)
		if body, ok := p[request]; ok {
			return []byte(body), nil
		}
		return nil, errors.New("status 404")
	}, "Social.Peer.test.")
	return info, asked, err
}

func link(schema, href string) string {
	return fmt.Sprintf(`{"rel":"http://nodeinfo.diaspora.software/ns/schema/%s","href":%q}`, schema, href)
}

func index(links ...string) string { return `{"links":[` + strings.Join(links, ",") + `]}` }

func serving(doc string) peer { return peer{wellKnown: index(link("2.0", origin+"/ni")), "/ni": doc} }

func document(software, version, metadata string) string {
	return fmt.Sprintf(`{"version":"2.0","software":{"name":%q,"version":%q},"openRegistrations":true,
		"usage":{"users":{"total":7}},"metadata":{%s}}`, software, version, metadata)
}

func expect(t *testing.T, p peer, want Info) {
	t.Helper()
	got, _, err := p.lookup()
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(*got, want) {
		t.Errorf("got  %+v\nwant %+v", *got, want)
	}
}

func TestEverySchemaOfTheSpecification(t *testing.T) {
	for _, schema := range []string{"1.0", "1.1", "2.0", "2.1", "2.2"} {
		t.Run(schema, func(t *testing.T) {
			doc, err := os.ReadFile(testkit.Corpus(t, "nodeinfo", "example-"+schema+".json"))
			if err != nil {
				t.Fatal(err)
			}
			want := Info{Software: "diaspora", Version: "0.5.0", OpenRegistrations: Yes, Users: 123}
			if schema == "2.2" {
				want.Name, want.Description = "FI𝑓F fediverse", "Welcome to the FI𝑓F fediverse server"
			}
			expect(t, peer{wellKnown: index(link(schema, origin+"/ni")), "/ni": string(doc)}, want)
		})
	}
}

func TestEachSoftwaresOwnAPI(t *testing.T) {
	const misskey = `"nodeName":"N","nodeDescription":"D","maintainer":{"name":"admin","email":"a@peer.test"},
		"emailRequiredForSignup":false,"enableHcaptcha":false,"enableRecaptcha":false`
	const lemmy3 = `{"site_view":{"site":{"name":"N","description":"D","sidebar":"long"},"local_site":
		{"captcha_enabled":true,"require_email_verification":false,"registration_mode":%q}},"admins":[{"person":{"name":"admin"}}]}`
	const mastodon1 = `{"title":"N","short_description":"D","description":"long","email":"a@peer.test","version":"2.7.2",
		"registrations":true,"approval_required":true,"contact_account":{"username":"admin"}}`
	admin, both := []string{"admin"}, []string{"admin", "a@peer.test"}
	for _, c := range []struct {
		name, software, version, metadata, request, answer string
		contact                                            []string
		captcha, email, approval                           Flag
	}{
		{"Lemmy 0.18, open", "lemmy", "0.18.5", "", "/api/v3/site", fmt.Sprintf(lemmy3, "Open"), admin, Yes, No, No},
		{"Lemmy 0.19, by application", "lemmy", "0.19.3-4-gabc", "", "/api/v3/site",
			fmt.Sprintf(lemmy3, "RequireApplication"), admin, Yes, No, Yes},
		{"Lemmy with a mode yet to be invented", "lemmy", "0.19.3", "", "/api/v3/site", fmt.Sprintf(lemmy3, "Lottery"),
			admin, Yes, No, Unknown},
		{"Lemmy 1.0", "lemmy", "1.0.0", "", "/api/v4/site", `{"site_view":{"site":{"name":"N","summary":"D"},"local_site":
			{"email_verification_required":true,"registration_mode":"require_application"}},"captcha_enabled":false}`, nil, No, Yes, Yes},
		{"Lemmy 1.0 with only v3", "lemmy", "1.0.0", "", "/api/v3/site", fmt.Sprintf(lemmy3, "Open"), admin, Yes, No, No},
		{"PieFed", "piefed", "1.6.18", "", "/api/v3/site", fmt.Sprintf(lemmy3, "RequireApplication"), admin, Yes, No, Yes},
		{"Mastodon", "mastodon", "4.2.1+glitch", "", "/api/v1/instance", mastodon1, both, Unknown, Yes, Yes},
		{"Mastodon with only v2", "mastodon", "4.7.0", "", "/api/v2/instance", `{"title":"N","description":"D","registrations":
			{"enabled":true,"approval_required":false},"contact":{"email":"a@peer.test","account":{"username":"admin"}}}`,
			both, Unknown, Yes, No},
		{"a fork of Mastodon", "hometown", "4.2.10+hometown-1.1.1", "", "/api/v1/instance", mastodon1, both, Unknown, Yes, Yes},
		{"Pixelfed", "pixelfed", "0.12.3", "", "/api/v1/instance", mastodon1, both, Unknown, Yes, Yes},
		{"GoToSocial", "gotosocial", "0.17.0+git-abc1234", "", "/api/v1/instance", mastodon1, both, Unknown, Yes, Yes},
		{"Akkoma", "akkoma", "3.13.2", `"accountActivationRequired":false`, "/api/v1/instance", mastodon1, both, Unknown, No, Yes},
		{"Pleroma", "pleroma", "2.6.2", "", "/api/v1/instance", `{"title":"N","description":"D","approval_required":false,
			"pleroma":{"metadata":{"account_activation_required":true}}}`, nil, Unknown, Yes, No},
		{"Misskey has no approval", "misskey", "2025.4.1", misskey + `,"enableTurnstile":true`, "POST /api/meta",
			`{"emailRequiredForSignup":false}`, both, Yes, No, No},
		{"Misskey without metadata", "misskey", "12.119.2", "", "POST /api/meta", `{"name":"N","description":"D","maintainerName":"admin",
			"maintainerEmail":null,"emailRequiredForSignup":true,"enableMcaptcha":true}`, admin, Yes, Yes, No},
		{"Sharkey", "sharkey", "2024.9.1-rc", misskey + `,"enableFC":true`, "POST /api/meta",
			`{"approvalRequiredForSignup":true}`, both, Yes, No, Yes},
		{"an unknown fork of Misskey", "newkey", "1.0", misskey, "POST /api/meta", `{"approvalRequiredForSignup":true}`, both, No, No, Yes},
		{"an error object tells nothing", "sharkey", "1.0", misskey, "POST /api/meta",
			`{"error":{"code":"RATE_LIMIT_EXCEEDED"}}`, both, No, No, Unknown},
		{"a page tells nothing", "mastodon", "4.3.0", `"nodeName":"N","nodeDescription":"D"`, "/api/v1/instance",
			"<html>", nil, Unknown, Yes, Unknown},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := serving(document(c.software, c.version, c.metadata))
			p[c.request] = c.answer
			expect(t, p, Info{
				Software: c.software, Version: c.version, Name: "N", Description: "D", Contact: c.contact, Users: 7,
				OpenRegistrations: Yes, Captcha: c.captcha, EmailVerification: c.email, Approval: c.approval,
			})
		})
	}
}

func TestWrongTypesCostOnlyTheirField(t *testing.T) {
	for _, c := range []struct {
		name, rest string
		want       Info
	}{
		{"nothing but a name", `}`, Info{Users: -1}},
		{"scalars as other scalars", `,"version":2.5},"openRegistrations":"1","usage":{"users":{"total":"12"}}`,
			Info{Version: "2.5", OpenRegistrations: Yes, Users: 12}},
		{"PHP's empty array and false", `},"metadata":[],"instance":{"name":false},"openRegistrations":0,"usage":[]`,
			Info{OpenRegistrations: No, Users: -1}},
		{"nulls and objects", `,"version":{}},"openRegistrations":null,"usage":{"users":{"total":null}},` +
			`"metadata":{"nodeName":"N","maintainer":3}`, Info{Name: "N", Users: -1}},
		{"the first of two keys counts", `,"version":"1","version":"2"}`, Info{Version: "1", Users: -1}},
		{"invalid UTF-8 elsewhere", `,"version":"1"},"motto":"` + "\xff" + `\ud800"`, Info{Version: "1", Users: -1}},
		{"no users is not unknown", `},"usage":{"users":{"total":0}}`, Info{}},
		{"a negative count", `},"usage":{"users":{"total":-4}}`, Info{Users: -1}},
		{"an absurd count", `},"usage":{"users":{"total":1e30}}`, Info{Users: 1<<31 - 1}},
		{"long text is cut between characters", `},"instance":{"name":"` + strings.Repeat("語", 999) + `"}`,
			Info{Name: strings.Repeat("語", 85), Users: -1}},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.want.Software = "wordpress"
			expect(t, serving("\ufeff"+`{"software":{"name":" WordPress "`+c.rest+`}`), c.want)
		})
	}
}

func TestWhichLinksAreFollowed(t *testing.T) {
	for _, c := range []struct {
		name, index string
		want        []string
	}{
		{"the two newest, wherever they stand", index(link("1.0", "/a"), link("2.1", "/b"), link("3.0", "/c"),
			link("2.2", "/d")), []string{"/d", "/b"}},
		{"one bare link", `{"links":` + link("2.0", "/a") + `}`, []string{"/a"}},
		{"junk beside a link", index(`7`, `{"rel":[]}`, link("2.0#", "/a?v=2")), []string{"/a?v=2"}},
		{"the inner scheme and port are replaced", index(link("2.0", "http://social.peer.test:8536/a")), []string{"/a"}},
		{"another host of the same site", index(link("2.0", "https://api.peer.test/a")), []string{"https://api.peer.test/a"}},
		{"not another site", index(link("2.1", "https://other.test/a"), link("2.0", "/b")), []string{"/b"}},
		{"not a site that only looks alike", index(link("2.1", "//social.peer.test.other.test/a"),
			link("2.0", "https://notpeer.test/")), nil},
		{"not an address", index(link("2.0", "http://127.0.0.1/a")), nil},
		{"not a user name", index(link("2.0", "https://u:p@social.peer.test/a")), nil},
		{"not another scheme", index(link("2.0", "ftp://social.peer.test/a")), nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			if _, asked, _ := (peer{wellKnown: c.index}).lookup(); !slices.Equal(asked[1:], c.want) {
				t.Errorf("asked for %q, want %q", asked[1:], c.want)
			}
		})
	}
}

func TestAnOlderDocumentStandsInForABrokenOne(t *testing.T) {
	p := peer{wellKnown: index(link("2.0", "/old"), link("2.1", "/new")), "/new": "<html>", "/old": `{"software":{"name":"x"}}`}
	expect(t, p, Info{Software: "x", Users: -1})
}

func TestUnusableServers(t *testing.T) {
	for _, c := range []struct {
		name string
		peer peer
		want string
	}{
		{"no index", peer{}, "status 404"},
		{"a page for an index", peer{wellKnown: "<!DOCTYPE html>"}, "the answer is not a JSON object"},
		{"no links", peer{wellKnown: "{}"}, "no link to a schema from 1.0 to 2.2"},
		{"a link elsewhere", peer{wellKnown: index(link("2.0", "https://other.test/"))},
			`link "https://other.test/" leads to another site`},
		{"an error object", serving(`{"error":"no"}`), "the document names no software"},
		{"endless nesting", serving(strings.Repeat(`{"a":`, 9999)), "the answer is not a JSON object"},
		{"deep nesting", serving(strings.Repeat(`{"a":`, 301) + "0" + strings.Repeat("}", 301)),
			"the answer is not a JSON object"},
		{"endless values", serving(`{"a":[` + strings.Repeat("0,", maxValues) + `0]}`), "the answer holds too many values"},
	} {
		t.Run(c.name, func(t *testing.T) {
			info, _, err := c.peer.lookup()
			if want := "NodeInfo of social.peer.test: " + c.want; info != nil || err == nil || err.Error() != want {
				t.Errorf("got %v, %v; want %s", info, err, want)
			}
		})
	}
}

func TestOnlyAHostNameIsAsked(t *testing.T) {
	_, err := Lookup(t.Context(), nil, "peer.test/admin?")
	if err == nil || err.Error() != `"peer.test/admin?" is not a host name` {
		t.Errorf("error = %v", err)
	}
}

func FuzzLookup(f *testing.F) {
	f.Add(index(link("2.1", "/ni")), document("lemmy", "1.0.0", ""),
		`{"site_view":{"site":{"name":"N"}},"admins":[{"person":{"name":"a"}}]}`)
	f.Add(index(link("2.0", "//a.peer.test:1/")), document("sharkey", "1", `"nodeName":"\ud800"`), `{"enableFC":true}`)
	f.Fuzz(func(t *testing.T, first, second, rest string) {
		var asked []string
		info, err := Lookup(t.Context(), func(_ context.Context, url string, _ []byte) ([]byte, error) {
			asked = append(asked, url)
			return []byte([]string{first, second, rest}[min(len(asked)-1, 2)]), nil
		}, "peer.test")
		for _, url := range asked {
			rest, secure := strings.CutPrefix(url, "https://")
			host := "." + rest[:strings.IndexAny(rest+"/", "/?")]
			if !secure || !strings.HasSuffix(host, ".peer.test") || len(asked) > 5 {
				t.Fatalf("asked for %q", asked)
			}
		}
		if err != nil {
			return
		}
		all := info.Version + info.Name + info.Description + strings.Join(info.Contact, "")
		if info.Software == "" || info.Users < -1 || len(all) > 8<<10 || !utf8.ValidString(all) {
			t.Errorf("got %+v", info)
		}
	})
}
