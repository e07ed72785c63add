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

// rig is the world around the proxies: an upstream, and every remote server.
type rig struct {
	options
	ctx   context.Context
	dir   string
	words *vocabulary
	keys  *keys
	photo []byte

	upstream, remote net.Listener
	// arrived counts the bodies that reach the upstream, and sum adds up their checksums.
	arrived, sum atomic.Uint64
	// documents and photos count what the remote servers are asked for.
	documents, photos atomic.Uint64

	signed  []delivery
	running []*process
}

func newRig(ctx context.Context, o options) (*rig, error) {
	r := &rig{options: o, ctx: ctx, words: newVocabulary()}
	var errs [5]error
	r.dir, errs[0] = os.MkdirTemp("", "fedigate-bench")
	r.keys, errs[1] = newKeys()
	r.photo, errs[2] = photo()
	r.upstream, errs[3] = serve(r.arrive)
	r.remote, errs[4] = serve(r.answer)
	err := errors.Join(errs[:]...)
	if err == nil {
		err = r.findBinary()
	}
	if err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// findBinary builds fedigate, unless one was named. The build has the caller's own
// settings, so it can use the packages that "go build" and "go test" have compiled.
func (r *rig) findBinary() (err error) {
	if r.binary != "" {
		r.binary, err = filepath.Abs(r.binary)
		return err
	}
	r.binary = filepath.Join(r.dir, "fedigate")
	build := exec.CommandContext(r.ctx, "go", "build", "-o", r.binary, "fedigate")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build: %w\n%s", err, out)
	}
	return nil
}

func (r *rig) close() {
	r.stopAll()
	for _, l := range []net.Listener{r.upstream, r.remote} {
		if l != nil {
			l.Close()
		}
	}
	os.RemoveAll(r.dir)
}

func listen() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") }

// freeAddress is for a server that cannot be handed a listener.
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

// arrive answers 200, which the gate never does itself.
func (r *rig) arrive(ctx *fasthttp.RequestCtx) {
	r.arrived.Add(1)
	r.sum.Add(uint64(crc32.ChecksumIEEE(ctx.PostBody())))
}

func (r *rig) answer(ctx *fasthttp.RequestCtx) {
	if bytes.HasSuffix(ctx.Path(), []byte(".jpg")) {
		r.photos.Add(1)
		ctx.Success("image/jpeg", r.photo)
		return
	}
	if number, ok := bytes.CutPrefix(ctx.Path(), []byte("/comment/")); ok {
		r.serveComment(ctx, string(number))
		return
	}
	n, err := strconv.Atoi(string(bytes.TrimLeft(ctx.Path(), "/cuser")))
	if err != nil {
		ctx.NotFound()
		return
	}
	r.documents.Add(1)
	ctx.SuccessString(activityJSON, r.words.document(actor(n), r.keys.rsaPEM, r.keys.multikey))
}

// serveComment confirms a comment of the usual traffic. Under a rule on known_for, the gate asks
// for the first comment of each writer. If that failed, it would ask for every later one too.
func (r *rig) serveComment(ctx *fasthttp.RequestCtx, number string) {
	n, err := strconv.Atoi(number)
	if err != nil {
		ctx.NotFound()
		return
	}
	comment, err := r.words.comment(usualItem(n))
	if err != nil {
		ctx.NotFound()
		return
	}
	ctx.Success(activityJSON, comment)
}

// photo draws smooth shapes with grain, which compress about as a photograph does.
func photo() ([]byte, error) {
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
