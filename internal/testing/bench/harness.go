package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"image"
	"image/color"
	"image/jpeg"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

const activityJSON = "application/activity+json"

// harness is everything around the proxies under test: an upstream, and all the remote servers.
type harness struct {
	options
	ctx   context.Context
	dir   string
	words *vocabulary
	keys  *keys
	photo []byte

	upstream, remote net.Listener
	// upstreamBodies counts the bodies that reach the upstream, and upstreamChecksum adds up their
	// checksums.
	upstreamBodies, upstreamChecksum atomic.Uint64
	// actorFetches and photoFetches count the requests to the remote servers.
	actorFetches, photoFetches atomic.Uint64

	signed  []delivery
	running []*process
}

func newHarness(ctx context.Context, o options) (*harness, error) {
	h := &harness{options: o, ctx: ctx, words: newVocabulary()}
	var errs [5]error
	h.dir, errs[0] = os.MkdirTemp("", "fedigate-bench")
	h.keys, errs[1] = newKeys()
	h.photo, errs[2] = drawPhoto()
	h.upstream, errs[3] = serve(h.serveUpstream)
	h.remote, errs[4] = serve(h.serveRemote)
	err := errors.Join(errs[:]...)
	if err == nil {
		err = h.findBinary()
	}
	if err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

// findBinary builds fedigate, unless one was named. The build has the caller's own
// settings, so it can use the packages that "go build" and "go test" have compiled.
func (h *harness) findBinary() (err error) {
	if h.binary != "" {
		h.binary, err = filepath.Abs(h.binary)
		return err
	}
	h.binary = filepath.Join(h.dir, "fedigate")
	build := exec.CommandContext(h.ctx, "go", "build", "-o", h.binary, "fedigate")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build: %w\n%s", err, out)
	}
	return nil
}

func (h *harness) close() {
	h.stopAll()
	for _, l := range []net.Listener{h.upstream, h.remote} {
		if l != nil {
			l.Close()
		}
	}
	os.RemoveAll(h.dir)
}

func listen() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") }

// freeAddress returns a loopback address that is free, for a server that cannot be handed a listener.
func freeAddress() (string, error) {
	l, err := listen()
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

func serve(h fasthttp.RequestHandler) (net.Listener, error) {
	l, err := listen()
	if err == nil {
		go func() { _ = fasthttp.Serve(l, h) }() // until l is closed
	}
	return l, err
}

// serveUpstream counts a delivery and answers 200, which the gate never does itself.
func (h *harness) serveUpstream(ctx *fasthttp.RequestCtx) {
	if serveGateQuestion(ctx) {
		return
	}
	h.upstreamBodies.Add(1)
	h.upstreamChecksum.Add(uint64(crc32.ChecksumIEEE(ctx.PostBody())))
}

// serveRemote plays every remote server. It serves photos, comments and actors.
func (h *harness) serveRemote(ctx *fasthttp.RequestCtx) {
	if bytes.HasSuffix(ctx.Path(), []byte(".jpg")) {
		h.photoFetches.Add(1)
		ctx.Success("image/jpeg", h.photo)
		return
	}
	if number, ok := bytes.CutPrefix(ctx.Path(), []byte("/comment/")); ok {
		h.serveComment(ctx, string(number))
		return
	}
	n, err := strconv.Atoi(string(bytes.TrimLeft(ctx.Path(), "/cuser")))
	if err != nil {
		ctx.NotFound()
		return
	}
	h.actorFetches.Add(1)
	ctx.SuccessString(activityJSON, h.words.actorDocument(actor(n), h.keys.rsaPEM, h.keys.multikey))
}

// serveComment confirms a comment of the usual traffic. Under a rule on known_for, the gate asks
// for the first comment of each writer. If that failed, it would ask for every later one too.
func (h *harness) serveComment(ctx *fasthttp.RequestCtx, number string) {
	n, err := strconv.Atoi(number)
	if err != nil {
		ctx.NotFound()
		return
	}
	comment, err := h.words.comment(usualItem(n))
	if err != nil {
		ctx.NotFound()
		return
	}
	ctx.Success(activityJSON, comment)
}

// drawPhoto draws smooth shapes with grain, which compress about as a photograph does.
func drawPhoto() ([]byte, error) {
	img, rng := image.NewRGBA(image.Rect(0, 0, 1280, 720)), seeded(0)
	for y := range img.Rect.Dy() {
		for x := range img.Rect.Dx() {
			light := 110 + 80*math.Sin(float64(x*x)/9e4)*math.Cos(float64(x+3*y)/170) + 24*rng.Float64()
			img.SetRGBA(x, y, color.RGBA{uint8(light), uint8(0.8*light) + uint8(y/20), uint8(230 - light), 255})
		}
	}
	var out bytes.Buffer
	err := jpeg.Encode(&out, img, &jpeg.Options{Quality: 80})
	return out.Bytes(), err
}
