//go:build linux

package e2e

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	endian "encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/testkit"
)

const (
	// The caps, in MiB, under which the gate has to live through each fault.
	plainCap, pictureCap = 384, 768
	pictureRule          = "\n[[rule]]\nname = \"qr\"\nthen = [\"drop\"]\non = [\"post\"]\nwhen.image.qr = 'casino'\n"
)

// blankPNG is a whole, valid picture in black, of a few kilobytes.
func blankPNG(side uint32) []byte {
	var pixels bytes.Buffer
	packer, row := must(zlib.NewWriterLevel(&pixels, zlib.BestSpeed)), make([]byte, 1+(side+7)/8)
	for range side {
		must(packer.Write(row))
	}
	must(0, packer.Close())
	file := []byte("\x89PNG\r\n\x1a\n")
	header := append(endian.BigEndian.AppendUint32(endian.BigEndian.AppendUint32([]byte("IHDR"), side), side), 1, 0, 0, 0, 0)
	for _, chunk := range [][]byte{header, append([]byte("IDAT"), pixels.Bytes()...), []byte("IEND")} {
		file = append(endian.BigEndian.AppendUint32(file, uint32(len(chunk)-4)), chunk...)
		file = endian.BigEndian.AppendUint32(file, crc32.ChecksumIEEE(chunk))
	}
	return file
}

// answerPrefix is how an answer has to start for the gate to read on.
func answerPrefix(w http.ResponseWriter, r *http.Request) []byte {
	w.Header().Set("Content-Type", "application/activity+json")
	if strings.HasPrefix(r.URL.Path, "/picture") {
		return append([]byte("\x89PNG\r\n\x1a\n"), make([]byte, 1024)...)
	}
	return []byte(`{"id":"`)
}

func endless(w http.ResponseWriter, r *http.Request) {
	for piece := answerPrefix(w, r); ; piece = make([]byte, 32<<10) {
		if _, err := w.Write(piece); err != nil {
			return
		}
	}
}

// inflating sends a gigabyte in about a megabyte.
func inflating() http.HandlerFunc {
	pack := func(data []byte) []byte {
		var b bytes.Buffer
		packer := gzip.NewWriter(&b)
		must(packer.Write(data))
		must(0, packer.Close())
		return b.Bytes()
	}
	rest := bytes.Repeat(pack(make([]byte, 1<<20)), 1024)
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(pack(answerPrefix(w, r)))
		_, _ = w.Write(rest)
	}
}

// deliveryThatFetches returns a delivery that makes the gate fetch one thing from bad.test.
func (w *world) deliveryThatFetches(what string, i int, alice *actor) (*actor, doc) {
	url := fmt.Sprintf("https://s%d.bad.test/%s/%d", i, what, i)
	switch what {
	case "key":
		sender := *alice
		sender.ID, sender.Signer.KeyID = url, url
		return &sender, post(&sender, "hello")
	case "object":
		return alice, alice.Activity("Announce", url)
	}
	return alice, withPicture(alice, url)
}

func TestHostileRepliesAreBounded(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		name  string
		reply http.HandlerFunc
		// each is the most requests that one delivery may cause.
		each int
	}{
		{"endless", endless, 2}, // a large picture is fetched twice
		{"compressed", inflating(), 2},
		{"endless header", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Link", strings.Repeat("x", 1<<20)) }, 1},
		{"redirect loop", func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "https://"+r.Host+r.URL.Path+"x", http.StatusFound)
		}, 1 + documentedLimit(t, "Redirects")},
		{"a gigapixel in a small file", standin.Page("image/png", blankPNG(32_000)), 1},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, spamRule+pictureRule)
			w.capMemory(plainCap)
			var asked requestCounter
			w.remote.Handle("*", asked.wrap(tt.reply))
			// The log asks for the handle of the spammer that expectHonestServed sends.
			w.remote.Handle("https://b.test/.well-known/webfinger", http.NotFound)
			w.remote.Handle("https://b.test/.well-known/host-meta", http.NotFound)
			alice, n := w.actor("alice@a.test"), testkit.SoakSize(48, 12)
			var flood sync.WaitGroup
			flood.Go(func() {
				sendInParallel(n, n, func(i int) int {
					return w.submit(w.deliveryThatFetches([]string{"key", "object", "picture"}[i%3], i, alice))
				}).expectOnly(t, n, forwarded)
			})
			w.expectHonestServed("b.test")
			flood.Wait()
			if _, total := asked.read(); total == 0 || total > n*tt.each || len(w.upstream.Arrivals()) != n+1 {
				t.Errorf("%d deliveries caused %d requests, and %d arrived", n, total, len(w.upstream.Arrivals())-1)
			}
		})
	}
}

func TestPicturesJustWithinTheLimitsShareBoundedMemory(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+dropRule("seen",
		"on = [\"post\"]\nwhen.image.like = { hash = \""+strings.TrimSpace(newWorld(t, "").run("hash", samplePath(t, "scene.png")))+"\" }"))
	w.capMemory(pictureCap)
	w.remote.Handle("*", standin.Page("image/png", blankPNG(uint32(testkit.SoakSize(7000, 1000)))))
	alice, n := w.actor("alice@a.test"), 8
	var flood sync.WaitGroup
	flood.Go(func() {
		sendInParallel(n, n, func(i int) int { return w.submit(w.deliveryThatFetches("picture", i, alice)) }).expectOnly(t, n, forwarded)
	})
	w.expectHonestServed("b.test")
	flood.Wait()
}

func TestSlowHostsHoldUpOnlyTheirOwn(t *testing.T) {
	t.Parallel()
	for _, what := range []string{"key", "object", "picture"} {
		t.Run(what, func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, `budget = "6s"`+spamRule+pictureRule)
			w.capMemory(plainCap)
			var asked requestCounter
			w.remote.Handle("*", asked.wrap(func(w http.ResponseWriter, r *http.Request) {
				_, _ = w.Write(answerPrefix(w, r))
				w.(http.Flusher).Flush()
				<-r.Context().Done()
			}))
			alice, n, atOnce := w.actor("alice@a.test"), testkit.SoakSize(400, 40), documentedLimit(t, "Requests at once")
			var flood sync.WaitGroup
			flood.Go(func() {
				sendInParallel(n, n, func(i int) int { return w.submit(w.deliveryThatFetches(what, i, alice)) }).expectOnly(t, n, forwarded)
			})
			eventually(t, "the slow host to be asked", func() bool { most, _ := asked.read(); return most >= atOnce })
			w.expectHonestServed("b.test")
			flood.Wait()
			// The host learns a moment late that the gate has hung up.
			if most, total := asked.read(); most > 2*atOnce || len(w.upstream.Arrivals()) != n+1 {
				t.Errorf("%d requests at once, %d in all, and %d of %d deliveries arrived", most, total, len(w.upstream.Arrivals())-1, n)
			}
		})
	}
}

func TestSlowSendersHoldUpOnlyThemselves(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	w.capMemory(plainCap)
	alice := w.actor("alice@a.test")
	request := onTheWire(w.request(alice, "/inbox", post(alice, "slow"+strings.Repeat(" ", 1_000_000)).Bytes()))
	var slow []interface {
		io.ReadWriter
		CloseWrite() error
	}
	for i := range testkit.SoakSize(900, 90) {
		conn := w.dialGate()
		must(io.WriteString(conn, request[:[]int{20, 2000, 40_000}[i%3]]))
		slow = append(slow, conn)
	}
	w.expectHonestServed("b.test")
	for _, conn := range slow {
		must(0, conn.CloseWrite())
		if answer := string(must(io.ReadAll(conn))); !strings.HasPrefix(answer, "HTTP/1.1 503 ") {
			t.Fatalf("a sender that broke off got %q", answer)
		}
	}
	if n := len(w.upstream.Arrivals()); n != 1 {
		t.Errorf("%d arrived", n)
	}
}

// floodWithKeys pipelines one clean delivery n times, each time with another keyId.
func (w *world) floodWithKeys(n int, keyID func(i int) string) statusCounts {
	const batch = 100
	sender := w.actor("alice@a.test")
	before, after, _ := strings.Cut(onTheWire(w.request(sender, "/inbox",
		sender.Activity("Follow", "https://home.test/u/bob").With(doc{"actor": "https://bad.test/u/x"}).Bytes())), sender.Signer.KeyID)
	var mu sync.Mutex
	counts := statusCounts{}
	sendInParallel(n/batch, 16, func(b int) int {
		conn := w.dialGate()
		defer conn.Close()
		var requests strings.Builder
		for i := range batch {
			requests.WriteString(before + keyID(b*batch+i) + after)
		}
		must(io.WriteString(conn, requests.String()))
		must(0, conn.CloseWrite())
		statuses := statusesUntilClose(conn)
		mu.Lock()
		defer mu.Unlock()
		for _, status := range statuses {
			counts[status]++
		}
		return 0
	})
	return counts
}

func TestFloodsOfNamesCauseFewRequests(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		name, keyID string
		n           int
	}{
		{"subdomains of one domain", "https://s%d.bad.test/key", testkit.SoakSize(100_000, 1000)},
		{"unknown keyIds on one host", "https://bad.test/keys/%d", testkit.SoakSize(5000, 1000)},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, "")
			var arrived atomic.Int64
			counting := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1) }))
			t.Cleanup(counting.Close)
			w.upstream.URL = counting.URL
			w.configure(spamRule)
			w.start()
			w.capMemory(plainCap)
			var asked requestCounter
			w.remote.Handle("*", asked.wrap(http.NotFound))

			began := time.Now()
			var flood sync.WaitGroup
			flood.Go(func() {
				w.floodWithKeys(tt.n, func(i int) string { return fmt.Sprintf(tt.keyID, i) }).expectOnly(t, tt.n, forwarded)
			})
			limit := documentedLimit(t, "Keys that cannot be had")
			eventually(t, "the ration to be spent", func() bool { return arrived.Load() > 2*int64(limit) })
			honest := w.actor("honest@b.test")
			if status := w.submit(honest, post(honest, spam)); status != dropped || !w.lastDecision().Verified {
				t.Errorf("an honest sender got %d", status)
			}
			flood.Wait()
			// The ration grows by one a second, and each of the 16 senders may overdraw it.
			most, total := asked.read()
			if total < limit || total > limit+2*16+int(time.Since(began).Seconds()) || arrived.Load() != int64(tt.n) {
				t.Errorf("%d requests were made, and %d of %d deliveries arrived", total, arrived.Load(), tt.n)
			}
			t.Logf("%d deliveries caused %d requests, %d at once", tt.n, total, most)
		})
	}
}

func TestSubdomainsWithRealKeysCauseOneRequestEach(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+dropRule("old", `when.instance.software = "x"`))
	w.capMemory(plainCap)
	var nodeInfo requestCounter
	w.remote.Handle("*", nodeInfo.wrap(http.NotFound))
	n := testkit.SoakSize(500, 100)
	sendInParallel(n, 16, func(i int) int {
		sender := w.actor(fmt.Sprintf("a@s%d.bad.test", i))
		status := w.submit(sender, post(sender, "hello"))
		if asked := w.remote.RequestCount(sender.ID); asked != 1 {
			t.Errorf("a key was fetched %d times", asked)
		}
		return status
	}).expectOnly(t, n, forwarded)
	if _, total := nodeInfo.read(); total != documentedLimit(t, "New servers under one domain") {
		t.Errorf("NodeInfo was asked for %d times", total)
	}
	w.expectHonestServed("b.test")
}

func TestLargeObjectsDoNotPileUp(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	w.capMemory(plainCap)
	padding := bytes.Repeat([]byte(" "), 1_000_000)
	w.remote.Handle("*", func(rw http.ResponseWriter, r *http.Request) {
		_, _ = rw.Write(fmt.Appendf(answerPrefix(rw, r), `https://%s%s"}`, r.Host, r.URL.Path))
		_, _ = rw.Write(padding)
	})
	const last = "https://slow.test/last"
	release := w.stall(last, http.NotFound)
	alice, n, each := w.actor("alice@a.test"), 13, 31
	var flood sync.WaitGroup
	flood.Go(func() {
		sendInParallel(n, n, func(i int) int {
			urls := numbered(each, func(j int) string { return fmt.Sprintf("https://bad%d.test/%d", i, j) })
			return w.submit(alice, alice.Activity("Announce", append(urls, last)))
		}).expectOnly(t, n, forwarded)
	})
	w.expectHonestServed("b.test")
	eventually(t, "the large ones to be fetched", func() bool {
		ended := 0
		for _, m := range regexp.MustCompile(`(?m)^fedigate_fetches_total\S+ (\d+)`).FindAllStringSubmatch(w.metrics(), -1) {
			ended += must(strconv.Atoi(m[1]))
		}
		return ended >= n*each
	})
	release()
	flood.Wait()
}
