package imagecache

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/lookup"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/fetch"
)

const address = "https://media.test/1"

func file(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("../../match/imagehash/testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// rig is a Cache whose every request goes to one handler.
type rig struct {
	*Cache
	clock    *testkit.Clock
	requests atomic.Int64
}

func newRig(t *testing.T, handler http.HandlerFunc) *rig {
	t.Helper()
	r := &rig{clock: testkit.NewClock()}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		r.requests.Add(1)
		handler(w, req)
	}))
	route, err := fetch.ParseRoute("*", server.URL)
	if err != nil {
		t.Fatal(err)
	}
	r.Cache = New(Options{Fetch: fetch.New(fetch.Options{Routes: []fetch.Route{route}}), Now: r.clock.Now})
	t.Cleanup(func() {
		r.Close()
		server.Close()
		if !r.small.TryAcquire(smallSlots) || !r.large.TryAcquire(largeSlots) {
			t.Error("a download kept its place")
		}
	})
	return r
}

func serve(body []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		_, _ = w.Write(body)
	}
}

// stall sends the start of a body, and never the rest.
func stall(start []byte, started func()) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		_, _ = w.Write(start)
		w.(http.Flusher).Flush()
		started()
		<-req.Context().Done()
	}
}

func status(code int, retryAfter string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(code)
	}
}

func TestOutcomesAndHowLongTheyAreKept(t *testing.T) {
	scene := file(t, "imagehash/scene.png")
	padded := func(size int) []byte { return slices.Concat(scene, make([]byte, size-len(scene))) }
	for _, c := range []struct {
		name     string
		handler  http.HandlerFunc
		image    bool
		err      string
		requests int64
		kept     time.Duration
	}{
		{"an image under any type", serve(scene), true, "", 1, 6 * time.Hour},
		{"a large image", serve(padded(smallBytes + 1)), true, "", 2, 6 * time.Hour},
		{"a page costs its first bytes", stall(bytes.Repeat([]byte("<p>"), 200), func() {}), false, "", 1, time.Hour},
		{"an empty answer", serve(nil), false, "", 1, time.Hour},
		{"too large", serve(padded(imagehash.MaxBytes + 1)), false, "image is too large", 2, 10 * time.Minute},
		{"damaged", serve(scene[:1000]), false, "image cannot be decoded: PNG", 1, 10 * time.Minute},
		{"withheld from us", status(http.StatusNotFound, ""), false, "status 404", 1, 10 * time.Minute},
		{"host down", status(http.StatusBadGateway, ""), false, "status 502", 1, 30 * time.Second},
		{"asked to wait", status(http.StatusTooManyRequests, "120"), false, "status 429", 1, 2 * time.Minute},
		{"asked to wait for hours", status(http.StatusTooManyRequests, "9999"), false, "status 429", 1, 10 * time.Minute},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, c.handler)
			for i, step := range []time.Duration{0, c.kept - time.Second, time.Second} {
				r.clock.Advance(step)
				p, err := r.Print(t.Context(), fmt.Sprint(address, "#", i), false)
				if (p != nil) != c.image || (err == nil) != (c.err == "") || !strings.Contains(fmt.Sprint(err), c.err) {
					t.Fatalf("got an image: %v, error %v; want %v, %q", p != nil, err, c.image, c.err)
				}
				if got, want := r.requests.Load(), c.requests*int64(1+i/2); got != want {
					t.Fatalf("call %d: %d requests, want %d", i, got, want)
				}
			}
		})
	}
}

func TestQRIsReadOnlyWhenAsked(t *testing.T) {
	r := newRig(t, serve(file(t, "formats/qr.png")))
	for _, step := range []struct {
		url      string
		withQR   bool
		codes    int
		requests int64
	}{{address, false, 0, 1}, {address, true, 1, 2}, {address + "2", true, 1, 3}, {address + "2", false, 1, 3}} {
		p, err := r.Print(t.Context(), step.url, step.withQR)
		if err != nil || len(p.QR()) != step.codes || r.requests.Load() != step.requests {
			t.Fatalf("%+v: got %v after %d requests", step, err, r.requests.Load())
		}
	}
}

func TestLateImageIsThereForTheNextCaller(t *testing.T) {
	release, answer := make(chan struct{}), serve(file(t, "imagehash/shapes.gif"))
	r := newRig(t, func(w http.ResponseWriter, req *http.Request) {
		<-release
		answer(w, req)
	})
	spent, cancel := context.WithCancel(t.Context())
	cancel()
	for range 3 {
		if _, err := r.Print(spent, address, false); !errors.Is(err, lookup.ErrLate) {
			t.Errorf("error = %v, want it late", err)
		}
	}
	close(release)
	if p, err := r.Print(t.Context(), address, false); p == nil || r.requests.Load() != 1 {
		t.Errorf("got %v after %d requests", err, r.requests.Load())
	}
}

func TestSlowHostHoldsUpNoOther(t *testing.T) {
	scene := file(t, "imagehash/scene.png")
	started := make(chan struct{}, 2*smallSlots)
	r := newRig(t, func(w http.ResponseWriter, req *http.Request) {
		if req.Host == "slow.test" {
			stall(scene[:1000], func() { started <- struct{}{} })(w, req)
		} else {
			serve(scene)(w, req)
		}
	})
	spent, cancel := context.WithCancel(t.Context())
	cancel()
	for i := range 2 * smallSlots {
		_, _ = r.Print(spent, fmt.Sprint("https://slow.test/", i), false) // starts the download
	}
	for range 8 {
		<-started
	}
	if p, err := r.Print(t.Context(), address, false); p == nil || len(started) > 0 {
		t.Errorf("got %v, with %d more slow downloads", err, len(started))
	}
}

func TestDownloadNeedsAPlaceButAPageDoesNot(t *testing.T) {
	for name, c := range map[string]struct {
		body []byte
		want error
	}{"image": {file(t, "imagehash/shapes.gif"), fetch.ErrBusy}, "page": {[]byte("<p>"), imagehash.ErrNotImage}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, serve(c.body))
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			err := r.downloadUpTo(ctx, address, func([]byte) error { return nil }, smallBytes, semaphore.NewWeighted(0))
			if !errors.Is(err, c.want) {
				t.Errorf("error = %v, want %v", err, c.want)
			}
		})
	}
}

func TestURLsThatNeedNoRequest(t *testing.T) {
	gif := file(t, "imagehash/shapes.gif")
	encoded := base64.StdEncoding.EncodeToString(append(gif, 0))
	r := newRig(t, serve(gif))
	for _, c := range []struct {
		name, url string
		image     bool
	}{
		{"base64", "data:image/gif;base64," + encoded, true},
		{"any type, any case", " DATA:text/plain; BASE64," + encoded, true},
		{"unpadded, with white space", "data:;base64," + encoded[:9] + "\n %20" + strings.TrimRight(encoded[9:], "="), true},
		{"percent-encoded", "data:image/gif," + url.PathEscape(string(gif)), true},
		{"text", "data:,100%", false},
		{"bad base64", "data:image/gif;base64,!" + encoded, false},
		{"no comma", "data:image/gif", false},
		{"another scheme", "magnet:?xt=urn:btih:0", false},
		{"empty", "", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			if p, err := r.Print(t.Context(), c.url, false); err != nil || (p != nil) != c.image || r.requests.Load() != 0 {
				t.Errorf("got an image: %v, error %v, %d requests", p != nil, err, r.requests.Load())
			}
		})
	}
	_, err := r.Print(t.Context(), "data:,"+strings.Repeat("x", imagehash.MaxBytes), false)
	if !errors.Is(err, imagehash.ErrTooLarge) {
		t.Errorf("a huge data URL: %v", err)
	}
}

func FuzzDataOf(f *testing.F) {
	f.Add([]byte("data:;base64,R0lG%4F=="))
	f.Fuzz(func(t *testing.T, body []byte) {
		if got, _ := dataOf(string(body)); len(got) > len(body) {
			t.Errorf("%d bytes came of %d", len(got), len(body))
		}
		for _, u := range []string{"data:;base64," + base64.StdEncoding.EncodeToString(body), "data:," + url.PathEscape(string(body))} {
			if got, ok := dataOf(u); !ok || !bytes.Equal(got, body) {
				t.Errorf("%q gives %q", u, got)
			}
		}
	})
}
