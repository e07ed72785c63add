package gate

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/record/journal"
	"fedigate/internal/web/signature"
	"fedigate/proxy"
)

// maxClockAhead is how far a sender's clock may be ahead of ours. Mastodon allows the same.
const maxClockAhead = time.Hour

// signedRequest is a delivery whose signature has passed the checks that need no key.
type signedRequest struct {
	signature *signature.Signature
	// host is the request's Host header.
	host string
	body []byte
	// sender has only the IP address and the User-Agent.
	sender inspect.Carrier
}

// parsedDelivery is a delivery that is ready to be judged. Its carrier may be unverified.
type parsedDelivery struct {
	*inspect.Delivery
	carrier inspect.Carrier
	// keyIsLate is set if the signer's key did not arrive in time.
	keyIsLate bool
}

func badSignature(err error) *refusal {
	return &refusal{cause: journal.BySignature, status: http.StatusUnauthorized, err: err}
}

// readSignature runs step 2.
func (g *Gate) readSignature(cfg *config.Config, r *proxy.Request) (*signature.Signature, *refusal) {
	request := signature.Request{Method: r.Method, Target: r.Target, Host: r.Host, Header: r.Header, Body: r.Body}
	window := signature.Window{MaxAge: cfg.Signatures.MaxAge, MaxAhead: maxClockAhead}
	sig, err := signature.Parse(request, g.Now(), window)
	if err != nil {
		g.Metrics.Signatures.WithLabelValues("invalid").Inc()
		return nil, badSignature(err)
	}
	return sig, nil
}

// parseAndVerify runs steps 3 and 4.
func (g *Gate) parseAndVerify(ctx context.Context, cfg *config.Config, r *signedRequest) (*parsedDelivery, *refusal) {
	claimed := r.claimedCarrier()
	delivery, err := inspect.Parse(r.body)
	if err != nil {
		return nil, malformed(err).from(claimed)
	}

	d := &parsedDelivery{Delivery: delivery, carrier: claimed}
	if refused := g.verify(ctx, cfg, r, d); refused != nil {
		return nil, refused.from(claimed)
	}
	d.SignedBy(d.carrier)
	return d, nil
}

// claimedCarrier returns the carrier as far as the request says. The key id stands for it until the key's owner is known.
func (r *signedRequest) claimedCarrier() inspect.Carrier {
	keyID := r.signature.KeyID
	host := domain.Of(keyID)
	if host == "" { // the key id may have the form acct:name@host
		host = domain.Normal(keyID[strings.LastIndexByte(keyID, '@')+1:])
	}
	return inspect.Carrier{ID: keyID, Host: host, IP: r.sender.IP, UserAgent: r.sender.UserAgent}
}

// verify checks the signature against its key, and sets d.carrier to the key's owner if it
// fits. A delivery that is not refused can still be unverified.
func (g *Gate) verify(ctx context.Context, cfg *config.Config, r *signedRequest, d *parsedDelivery) *refusal {
	if !cfg.Server.Owns(domain.Of("http://" + r.host)) {
		return g.refuseForeignHost(ctx, cfg, r, d.Delivery)
	}
	if !r.signature.CoversHost && !g.takesUnsignedHost(ctx, cfg) {
		return badSignature(signature.ErrHostUnsigned)
	}

	signer, err := g.findSigner(ctx, r, d.Delivery, r.host)
	switch {
	case err == nil && !r.signature.CoversHost:
		// The delivery may have been signed for another server, so it stays unverified.
		return nil
	case err == nil:
		d.carrier.ID = signer.ID
		d.carrier.Host = signer.Host
		d.carrier.Group = signer.Group
		d.carrier.Verified = true
		return nil
	case errors.Is(err, actors.ErrWrongKey):
		return badSignature(err)
	case d.SelfDelete:
		// The key is gone with the account, but the upstream may still have it.
		return nil
	default:
		d.keyIsLate = errors.Is(err, lookup.ErrLate)
		return g.refuseMissingKey(cfg, r.signature.KeyID, err)
	}
}

// refuseMissingKey applies signatures.unverifiable to a delivery whose key cannot be
// fetched. It returns nil if the delivery is to be judged as unverified.
func (g *Gate) refuseMissingKey(cfg *config.Config, keyID string, err error) *refusal {
	g.Log.Debug("key cannot be had", "key", clip.Start(keyID, 200), "error", err)
	setting := cfg.Signatures.Unverifiable
	if setting == config.ForwardUnverifiable {
		return nil
	}

	// If our own budget or limits cut the fetch short, the sender gets to try again under every setting.
	isOurFault := errors.Is(err, lookup.ErrLate) || errors.Is(err, lookup.ErrBusy)
	mayRetry := setting != config.RejectUnverifiable || isOurFault
	if mayRetry && g.keyRetries.allow(keyID) {
		return &refusal{cause: journal.ByKey, status: http.StatusServiceUnavailable, err: err}
	}
	if setting == config.RejectUnverifiable {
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
	return err == nil && server.Inbox.AcceptsUnsignedHost
}

// findSigner returns the owner of the key, if the signature fits that key and the given host.
func (g *Gate) findSigner(ctx context.Context, r *signedRequest, d *inspect.Delivery, host string) (actors.Signer, error) {
	check := func(key crypto.PublicKey) bool { return r.signature.Verify(key, host) }
	if d.SelfDelete {
		// Mastodon sends the Delete of an account to every server that it knows. The key is
		// gone by then, so it is fetched only if the cache has one that does not fit.
		signer, err := g.Actors.VerifyCached(ctx, r.signature.KeyID, check)
		if !errors.Is(err, actors.ErrWrongKey) {
			return signer, err
		}
	}
	return g.verifyWithinLimit(ctx, r.sender.IP, r.signature.KeyID, d.Actor, check)
}

// refuseForeignHost refuses a delivery whose Host is not ours. If it was meant for another server,
// it gets 401. If a front proxy rewrote the Host, that is our own fault, and it gets 503 so that it comes again.
func (g *Gate) refuseForeignHost(ctx context.Context, cfg *config.Config, r *signedRequest, d *inspect.Delivery) *refusal {
	host := clip.Start(r.host, 100)
	_, err := g.findSigner(ctx, r, d, cfg.Server.Domain)
	isSignedForUs := err == nil
	mayBeSignedForUs := !errors.Is(err, actors.ErrWrongKey)

	if isSignedForUs || mayBeSignedForUs && looksInternal(r.host) {
		rewritten := fmt.Errorf("a front proxy has rewritten the Host header to %q, so no signature can be verified: "+
			"add `proxy_set_header Host $host;` beside proxy_pass in nginx", host)
		return &refusal{cause: journal.ByHost, status: http.StatusServiceUnavailable, err: rewritten}
	}
	return badSignature(fmt.Errorf("signed for another host, %q; if that name is yours, add it to server.aliases", host))
}

// looksInternal reports whether a Host is what nginx sends by default: the address or the name in proxy_pass.
func looksInternal(hostHeader string) bool {
	host := domain.Of("http://" + hostHeader)
	_, err := netip.ParseAddr(host)
	return err == nil || !strings.Contains(host, ".")
}
