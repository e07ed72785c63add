package gate

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/record/journal"
	"fedigate/internal/web/signature"
	"fedigate/proxy"
)

// maxAhead is Mastodon's allowance for a sender's fast clock.
const maxAhead = time.Hour

// signed is a delivery whose signature is in order, as far as shows without the key.
type signed struct {
	signature *signature.Signature
	host      string
	body      []byte
	from      inspect.Carrier
	// late is set if the key did not arrive in time.
	late bool
	// first is the first judgement, when it is judged a second time after the answer.
	first *Result
}

func badSignature(err error) *refusal {
	return &refusal{cause: journal.BySignature, status: http.StatusUnauthorized, err: err}
}

func (g *Gate) readSignature(cfg *config.Config, r *proxy.Request) (*signature.Signature, *refusal) {
	sig, err := signature.Parse(
		signature.Request{Method: r.Method, Target: r.Target, Host: r.Host, Header: r.Header, Body: r.Body},
		g.Now(), signature.Window{MaxAge: cfg.Signatures.MaxAge, MaxAhead: maxAhead})
	if err != nil {
		g.Metrics.Signatures.WithLabelValues("invalid").Inc()
		return nil, badSignature(err)
	}
	return sig, nil
}

// claimCarrier takes the key id for the carrier, until the key's owner is known.
func (s *signed) claimCarrier() {
	id := s.signature.KeyID
	host := domain.Of(id)
	if host == "" { // acct:name@host
		host = domain.Normal(id[strings.LastIndexByte(id, '@')+1:])
	}
	s.from = inspect.Carrier{ID: id, Host: host, IP: s.from.IP, UserAgent: s.from.UserAgent}
	s.late = false
}

func (g *Gate) verify(ctx context.Context, cfg *config.Config, s *signed, d *inspect.Delivery) *refusal {
	if !cfg.Server.Owns(domain.Of("http://" + s.host)) {
		return g.foreignHost(ctx, cfg, s, d)
	}
	if !s.signature.CoversHost && !g.takesUnsignedHost(ctx, cfg) {
		return badSignature(signature.ErrHostUnsigned)
	}
	signer, err := g.findSigner(ctx, s, d, s.host)
	switch {
	case err == nil && !s.signature.CoversHost: // it may have been meant for another server, so it stays unverified
		return nil
	case err == nil:
		s.from.ID, s.from.Host, s.from.Group, s.from.Verified = signer.ID, signer.Host, signer.Group, true
		return nil
	case errors.Is(err, actors.ErrWrongKey):
		return badSignature(err)
	case d.SelfDelete: // the key is gone with the account, but the upstream may hold it
		return nil
	}
	s.late = errors.Is(err, lookup.ErrLate)
	g.Log.Debug("key cannot be had", "key", clip.Start(s.signature.KeyID, 200), "error", err)
	mode := cfg.Signatures.Unverifiable
	switch {
	case mode == config.RejectUnverifiable && !s.late && !errors.Is(err, lookup.ErrBusy):
		return &refusal{cause: journal.ByKey, status: http.StatusUnauthorized, err: err}
	// A key that our own budget or bounds cut short must not cost the delivery.
	case mode != config.ForwardUnverifiable && g.retries.allow(s.signature.KeyID):
		return &refusal{cause: journal.ByKey, status: http.StatusServiceUnavailable, err: err}
	case mode == config.RejectUnverifiable:
		return &refusal{cause: journal.ByKey, status: http.StatusUnauthorized, err: err}
	}
	return nil
}

// takesUnsignedHost reports whether a signature that leaves out the host may pass, unverified.
// It may where the server behind the gate would take it.
func (g *Gate) takesUnsignedHost(ctx context.Context, cfg *config.Config) bool {
	if cfg.Signatures.Unverifiable == config.RejectUnverifiable {
		return false
	}
	server, err := g.Upstream.Server(ctx)
	return err == nil && slices.ContainsFunc(server.Software, func(name string) bool {
		return slices.Contains([]string{"mastodon", "lemmy", "piefed", "gotosocial"}, name)
	})
}

func (g *Gate) findSigner(ctx context.Context, s *signed, d *inspect.Delivery, host string) (actors.Signer, error) {
	check := func(key crypto.PublicKey) bool { return s.signature.Verify(key, host) }
	if d.SelfDelete {
		// Mastodon tells every server that it knows of each deleted account.
		if signer, err := g.Actors.VerifyCached(ctx, s.signature.KeyID, check); !errors.Is(err, actors.ErrWrongKey) {
			return signer, err
		}
	}
	return g.deadKeys.verify(ctx, &g.Deps, s.from.IP, s.signature.KeyID, d.Actor, check)
}

// foreignHost tells a delivery meant for someone else, which is refused, from one
// whose Host a front proxy rewrote, which is our own fault and must come again.
func (g *Gate) foreignHost(ctx context.Context, cfg *config.Config, s *signed, d *inspect.Delivery) *refusal {
	host := clip.Start(s.host, 100)
	_, err := g.findSigner(ctx, s, d, cfg.Server.Domain)
	if err == nil || !errors.Is(err, actors.ErrWrongKey) && looksInternal(s.host) {
		return &refusal{cause: journal.ByHost, status: http.StatusServiceUnavailable, err: fmt.Errorf(
			"a front proxy has rewritten the Host header to %q, so no signature can be verified: add `proxy_set_header Host $host;` beside proxy_pass in nginx", host)}
	}
	return badSignature(fmt.Errorf("signed for another host, %q; if that name is yours, add it to server.aliases", host))
}

// looksInternal reports whether a Host is what nginx sends by default: the
// address or the name in proxy_pass.
func looksInternal(hostHeader string) bool {
	host := domain.Of("http://" + hostHeader)
	_, err := netip.ParseAddr(host)
	return err == nil || !strings.Contains(host, ".")
}

func (g *Gate) countSignature(s *signed, refused *refusal) {
	result := "unverifiable"
	switch {
	case s.from.Verified:
		result = "verified"
	case refused != nil && refused.cause == journal.ByMalformed:
		return
	case refused != nil && refused.cause != journal.ByKey && refused.cause != byBusy:
		result = "invalid"
	}
	g.Metrics.Signatures.WithLabelValues(result).Inc()
}

// retries bounds the 503s for one key: Lemmy repeats a delivery for ever, and
// sends nothing else meanwhile.
type retries struct {
	now  func() time.Time
	mu   sync.Mutex
	keys memo.Map[attempts]
}

type attempts struct {
	count int
	last  time.Time
}

func newRetries(now func() time.Time) *retries {
	return &retries{now: now, keys: memo.New[attempts](10_000)}
}

func (r *retries) allow(keyID string) bool {
	const most, forgetAfter = 5, 6 * time.Hour
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	a, _ := r.keys.Get(keyID)
	if now.Sub(a.last) > forgetAfter {
		a.count = 0
	}
	r.keys.Set(keyID, attempts{a.count + 1, now}, 1)
	return a.count < most
}
