package writes

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/png"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/writehook"
	"fedigate/internal/web/api"
)

const (
	asJSON      = "application/json"
	asForm      = "application/x-www-form-urlencoded"
	asMultipart = "multipart/form-data; boundary=BOUNDARY"
	statuses    = "/api/v1/statuses"
	testMemory  = 1 << 20
)

func request(target, contentType string) *writehook.Request {
	return &writehook.Request{Method: http.MethodPost, Target: target, Header: http.Header{"Content-Type": {contentType}}}
}

func read(driver string, r *writehook.Request, content string) (*Write, error) {
	limits := Limits{Text: 4096, Pictures: semaphore.NewWeighted(testMemory)}
	return All().For(driver).Find(r.Target).Read(r, strings.NewReader(content), limits)
}

// parts returns a multipart body. Each part is its Content-Disposition from the name on, an empty line, and its content.
func parts(all ...string) string {
	var b strings.Builder
	for _, part := range all {
		b.WriteString("--BOUNDARY\r\nContent-Disposition: form-data; name=" + part + "\r\n")
	}
	return b.String() + "--BOUNDARY--\r\n"
}

func shown(w *Write) string {
	e := w.Entry(Caller{}, "home.test")
	all := slices.Concat([]string{e.Title, e.CW, e.Body, e.Link, e.Author.Name, e.Author.Email}, e.Other, w.AltTexts())
	return strings.Join(slices.DeleteFunc(all, func(s string) bool { return s == "" }), "|")
}

func TestEachDriverHasATable(t *testing.T) {
	all := All()
	for _, d := range drivers.Drivers() {
		s := all.For(d.Name)
		if s == nil {
			t.Fatalf("%s has no table", d.Name)
		}
		for _, c := range s.calls {
			for path := range strings.FieldsSeq(c.paths) {
				if s.Find(strings.ReplaceAll(path, "*", "12")) != c {
					t.Errorf("%s: %s leads to another row", d.Name, path)
				}
			}
			for name := range c.roles {
				if strings.Contains(name, "password") {
					t.Errorf("%s reads %s", d.Name, name)
				}
			}
		}
	}
}

func TestEverySpellingOfAPathIsFound(t *testing.T) {
	s := All().For("Mastodon")
	for _, target := range []string{
		"/api/v1/statuses?x=1", "/api/v1/statuses/", "//api//v1/statuses", "/api/v1/statuses.json", "/api/v1/%73tatuses",
		"/api/v1/%2573tatuses", "/api%2Fv1/statuses", "/api/v1/x/../statuses", "/API/v1/statuses", "/api/v1/statuses;x",
		"https://home.test/api/v1/statuses", "/api/v1/statuses#/a/b", `/api\v1/statuses`,
	} {
		if s.Find(target) != s.calls[0] {
			t.Errorf("%s is not found", target)
		}
	}
	if s.Find("/api/v1/statuses/12%2Fx%2Fy") != s.calls[1] {
		t.Error("an id with escaped slashes is not found")
	}
	for _, target := range []string{"/api/v1/statuses/12/favourite", "/", "", "*", "/oauth/token", "/auth/sign_in"} {
		if s.Find(target) != nil {
			t.Errorf("%q is taken for a write", target)
		}
	}
}

func TestReadsWhatTheServerWouldPublish(t *testing.T) {
	const profile = "/api/v1/accounts/update_credentials"
	for name, c := range map[string]struct{ driver, target, contentType, body, want string }{
		"JSON":             {"Mastodon", statuses, asJSON, `{"status":"\u0061","poll":{"options":["b","c"]},"x":"no"}`, "a|b|c"},
		"a form":           {"Mastodon", statuses, asForm, "status=a+b%21&poll%5Boptions%5D%5B%5D=c", "a b!|c"},
		"no content type":  {"Mastodon", statuses, "", "status=100%", "100%"},
		"the query":        {"Mastodon", statuses + "?status=a&visibility=public", "", "", "a"},
		"after semicolons": {"Mastodon", statuses + "?x=1;status=a", "", "", "a"},
		"stray brackets":   {"Mastodon", statuses, asForm, "x=1& [status]=a", "a"},
		"an equal repeat":  {"Mastodon", statuses + "?status=a", asForm, "status=a", "a"},
		"an override":      {"Mastodon", statuses + "/1", asForm, "_method=put&status=a", "a"},
		"multipart":        {"Mastodon", statuses, asMultipart, parts("\"status\"\r\n\r\na", "spoiler_text\r\n\r\nb"), "b|a"},
		"text as a file":   {"Mastodon", statuses, asMultipart, parts(`"status"; filename=""` + "\r\n\r\na"), "a"},
		"an indexed map":   {"Mastodon", profile, asJSON, `{"fields_attributes":{"x":{"name":"a","value":"b"}}}`, "a|b"},
		"half an emoji":    {"Mastodon", statuses, asJSON, `{"status":"a\ud83d"}`, "a\uFFFD"},
		"another case":     {"GoToSocial", statuses, asJSON, `{"ſTATUS":"a"}`, "a"},
		"JSON in a form":   {"GoToSocial", statuses, asForm, `poll={"options":["a"]}`, "a"},
		"an ignored query": {"Lemmy 0.19", "/api/v3/post?name=no", asJSON, `{"name":"a","url":"b","alt_text":"c"}`, "a|b|c"},
		"v3 on Lemmy 1.0":  {"Lemmy 1.0", "/api/v3/comment", asJSON, `{"content":"a"}`, "a"},
		"a sign-up":        {"PieFed", "/auth/register", asForm, "user_name=a&email=&real_email=b&password=no", "a|b"},
		"a numbered field": {"PieFed", "/community/c@x.test/submit/poll", asForm, "title=a&choice_15=b", "a|b"},
		"a note":           {"Misskey", "/api/notes/create", asJSON, `{"i":"no","text":"a","cw":null,"poll":{"choices":["b"]}}`, "a|b"},
	} {
		w, err := read(c.driver, request(c.target, c.contentType), c.body)
		if err != nil || shown(w) != c.want {
			t.Errorf("%s: read %q, %v; want %q", name, shown(w), err, c.want)
		}
	}
}

func TestRefusesWhatParsersCouldReadDifferently(t *testing.T) {
	hidden := "x\r\n\r\nx\n--BOUNDARY\r\nContent-Disposition: form-data; name=status\r\n\r\nspam"
	for name, c := range map[string]struct {
		query, contentType, body string
		want                     error
	}{
		"a repeated key":         {"", asJSON, `{"status":"a","status":"b"}`, errAmbiguous},
		"a repeated form key":    {"", asForm, "status=a&status=", errAmbiguous},
		"the query and the body": {"?status=a", asJSON, `{"status":"b"}`, errAmbiguous},
		"a setting in the query": {"?visibility=direct", asJSON, `{"status":"a"}`, errAmbiguous},
		"a misspelt setting":     {"", asForm, "status=a&Visibility=direct", errAmbiguous},
		"an array":               {"", asJSON, `["a"]`, errMalformed},
		"a second value":         {"", asJSON, `{"status":"a"}{}`, errMalformed},
		"a comment":              {"", asJSON, `{/**/"status":"a"}`, errMalformed},
		"JSON without a type":    {"", "", `{"status":"a"}`, errEncoding},
		"XML":                    {"", "application/xml", "<a/>", errEncoding},
		"UTF-16":                 {"", asJSON + "; charset=utf-16", "{}", errEncoding},
		"two boundaries":         {"", asMultipart + "; boundary*=utf-8''B", parts(), errAmbiguous},
		"a hidden part":          {"", asMultipart, parts(hidden), errAmbiguous},
		"two names":              {"", asMultipart, parts(`"x"; filename="; name=status"` + "\r\n\r\na"), errAmbiguous},
		"quoted-printable":       {"", asMultipart, parts("status\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n=61"), errEncoding},
		"a part in UTF-16":       {"", asMultipart, parts("status\r\nContent-Type: text/plain; charset=utf-16\r\n\r\na"), errEncoding},
		"no closing boundary":    {"", asMultipart, strings.TrimSuffix(parts("status\r\n\r\na"), "--BOUNDARY--\r\n"), errMalformed},
		"padding":                {"", asJSON, `{"status":"a"}` + strings.Repeat(" ", 5000), ErrTooLarge},
		"a long part":            {"", asMultipart, parts("status\r\n\r\n" + strings.Repeat("a", 5000)), ErrTooLarge},
	} {
		if _, err := read("Mastodon", request(statuses+c.query, c.contentType), c.body); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}

	compressed := request(statuses, asJSON)
	compressed.Header = http.Header{"Content-Type": {asJSON}, "Content-Encoding": {"gzip"}}
	if _, err := read("Mastodon", compressed, "{}"); !errors.Is(err, errEncoding) {
		t.Errorf("a compressed body: %v", err)
	}
}

func TestPicturesAreKeptWithinTheirMemory(t *testing.T) {
	var picture bytes.Buffer
	if err := png.Encode(&picture, image.NewGray(image.Rect(0, 0, 8, 8))); err != nil {
		t.Fatal(err)
	}
	large := picture.String() + strings.Repeat("x", testMemory)
	video := strings.Repeat("v", 3*testMemory)
	content := parts("file\r\n\r\n"+large, "file\r\n\r\n"+video, "file\r\n\r\n"+picture.String(), "description\r\n\r\nlast")

	w, err := read("Mastodon", request("/api/v2/media", asMultipart), content)
	want := []string{PicturePrefix + base64.StdEncoding.EncodeToString(picture.Bytes())}
	if err != nil || !slices.Equal(w.Pictures, want) || w.SkippedPictures != 1 || shown(w) != "last" {
		t.Errorf("%d pictures, %d skipped, text %q, %v", len(w.Pictures), w.SkippedPictures, shown(w), err)
	}
	w.Close()
	if !w.limits.Pictures.TryAcquire(testMemory) {
		t.Error("memory was not given back")
	}
}

func TestABodyThatBreaksOffIsNotCalledMalformed(t *testing.T) {
	limits := Limits{Text: 100, Pictures: semaphore.NewWeighted(1)}
	_, err := All().For("Mastodon").Find(statuses).Read(request(statuses, asJSON), iotest.ErrReader(io.ErrClosedPipe), limits)
	if !errors.Is(err, ErrBrokeOff) {
		t.Error(err)
	}
}

func TestEntry(t *testing.T) {
	caller := Caller{defaultVisibility: "unlisted"}
	for form, want := range map[string]string{
		"status=@a+@B@x.test+mail@y.test+%23tag+%231": "post unlisted [https://home.test/@a https://x.test/@b] [tag]",
		"status=a&in_reply_to_id=1&visibility=public": "comment public [] []",
		"status=a&in_reply_to_id=1&visibility=direct": "message direct [] []",
	} {
		w, _ := read("Mastodon", request(statuses, asForm), form)
		e := w.Entry(caller, "home.test")
		if got := fmt.Sprint(e.Kind, " ", e.Visibility, " ", e.Mentions, e.Hashtags); got != want {
			t.Errorf("%s: got %s, want %s", form, got, want)
		}
	}

	w, _ := read("Mastodon", request("/api/v1/profile", asForm), "display_name=new&note=")
	e := w.Entry(Caller{Person: backend.Person{Name: "a", DisplayName: "old", Bio: "spam"}}, "home.test")
	if e.Kind != inspect.KindProfile || e.Author.DisplayName != "new" || e.Author.Bio != "" {
		t.Errorf("the profile would be %+v", e.Author)
	}
}

func TestIdentify(t *testing.T) {
	var asked atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		status := map[string]int{"Bearer good": 200, "Bearer scoped": 403, "Bearer limited": 429}[r.Header.Get("Authorization")]
		if status == 0 {
			status = http.StatusUnauthorized
		}
		w.WriteHeader(status)
		fmt.Fprint(w, `{"username":"a","url":"https://home.test/@a","error":"outside the authorized scopes"}`)
	}))
	defer server.Close()
	callers := NewCallers(api.OwnServer(server.URL, "home.test", server.Client().Transport, time.Now), "home.test")
	defer callers.Close()
	identify := func(header, form string) Caller {
		r := request(statuses, asForm)
		r.Header = http.Header{"Content-Type": {asForm}, "Authorization": strings.FieldsFunc(header, func(r rune) bool { return r == ',' })}
		w, _ := read("Mastodon", r, form)
		return callers.Identify(t.Context(), r, w)
	}

	for _, c := range []struct {
		header, form string
		want         Standing
	}{
		{"", "", Refused},
		{"Bearer bad", "", Refused},
		{"Bearer good", "", Named},
		{"Bearer bad", "access_token=good", Named},
		{"Bearer bad,Bearer good", "", Named},
		{"Bearer scoped", "", Anonymous},
		{"Bearer limited", "", Unchecked},
		{"Bearer 1,Bearer 2,Bearer 3,Bearer 4,Bearer good", "", Unchecked},
	} {
		if got := identify(c.header, c.form); got.Standing != c.want {
			t.Errorf("%q, %q: standing %d, want %d", c.header, c.form, got.Standing, c.want)
		}
	}

	// This server answers 401 to the question about an app's token, as GoToSocial does for a valid one.
	for driver, want := range map[string]Standing{"Mastodon": Refused, "GoToSocial": Anonymous} {
		r := request("/api/v1/accounts?access_token=app", asForm)
		w, _ := read(driver, r, "username=a")
		if got := callers.Identify(t.Context(), r, w); got.Standing != want {
			t.Errorf("a sign-up on %s: standing %d, want %d", driver, got.Standing, want)
		}
	}

	before := asked.Load()
	if got := identify("Bearer good", ""); got.URL != "https://home.test/users/a" || asked.Load() != before {
		t.Errorf("got %q with %d more requests", got.URL, asked.Load()-before)
	}
}

func TestAnswersKeepTheSentenceAsText(t *testing.T) {
	const sentence = `No "<b>" here`
	for _, s := range All() {
		for _, c := range s.calls {
			a := c.Answer(request("/", ""), sentence)
			isWellFormed := json.Valid(a.Body) != c.isPage && bytes.Contains(a.Body, []byte(" here"))
			if !isWellFormed || bytes.Contains(a.Body, []byte("<b>")) || a.Status/100 != 4 {
				t.Errorf("%s %s: %d %s", s.Driver, c.paths, a.Status, a.Body)
			}
			slow := c.TooFast(request("/", ""), time.Now(), 1500*time.Millisecond)
			if json.Valid(slow.Body) == c.isPage || slow.Header.Get("Retry-After") != "2" {
				t.Errorf("%s %s: %v %s", s.Driver, c.paths, slow.Header, slow.Body)
			}
		}
	}
}

// fuzzAgainst checks that, unless a body is refused, we read the status that Go's own parser reads, as in GoToSocial.
func fuzzAgainst(f *testing.F, contentType string, theirs func(content string) string, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	call := All().For("GoToSocial").Find(statuses)
	f.Fuzz(func(t *testing.T, content string) {
		limits := Limits{Text: 1 << 16, Pictures: semaphore.NewWeighted(testMemory)}
		w, err := call.Read(request(statuses, contentType), strings.NewReader(content), limits)
		w.Entry(Caller{}, "home.test")
		w.Close()
		if !limits.Pictures.TryAcquire(testMemory) {
			t.Error("memory was not given back")
		}

		valid := func(s string) string { return strings.ReplaceAll(strings.ToValidUTF8(s, ""), "\uFFFD", "") }
		want := valid(theirs(content))
		if got := valid(w.text(body)); err == nil && want != "" && got != want {
			t.Errorf("we read %q, and the server %q", got, want)
		}
	})
}

func FuzzJSON(f *testing.F) {
	fuzzAgainst(f, asJSON, func(content string) string {
		var form struct{ Status string }
		_ = json.NewDecoder(strings.NewReader(content)).Decode(&form)
		return form.Status
	}, `{"status":"a","poll":{"options":["b"]}}`, `{"STATUS":"a","status":null}`, `{"a":[[[{}]]]} x`)
}

func FuzzForm(f *testing.F) {
	fuzzAgainst(f, asForm, func(content string) string {
		form, _ := url.ParseQuery(content)
		return form.Get("status")
	}, "status=a+%62&poll[options][]=c", `poll={"options":["a"]}&status=%zz`)
}

func FuzzMultipart(f *testing.F) {
	fuzzAgainst(f, asMultipart, func(content string) string {
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(content))
		r.Header.Set("Content-Type", asMultipart)
		return r.FormValue("status")
	}, parts("status\r\n\r\na", `"file"; filename="a"`+"\r\n\r\n\x89PNG\r\n\x1a\n"), parts())
}

// FuzzHead checks that no target or content type causes a panic, and that no error quotes the request.
func FuzzHead(f *testing.F) {
	f.Add("/api/v1/%73tatuses.json?status=a;b=c", asMultipart)
	f.Add("http://a/post/1/../2", asJSON)
	all := All()
	f.Fuzz(func(t *testing.T, target, contentType string) {
		for _, s := range all {
			c := s.Find(target)
			if c == nil {
				continue
			}
			_, err := c.Read(request(target, contentType), strings.NewReader("{}"), Limits{Text: 10, Pictures: semaphore.NewWeighted(1)})
			if !slices.Contains([]error{nil, ErrTooLarge, errAmbiguous, errEncoding, errMalformed}, err) {
				t.Errorf("an error of another kind: %v", err)
			}
		}
	})
}
