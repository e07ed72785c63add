package doctor

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/app/setup"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/gate/probe"
	"fedigate/internal/web/api"
)

const (
	actorPath    = "/.fedigate/actor"
	activityJSON = "application/activity+json"
	fixKeepHost  = "Add `proxy_set_header Host $host;` beside proxy_pass, in every proxy on the way."
)

// upstreamInfo is what the upstream says about itself.
type upstreamInfo struct {
	drivers.Identity
	err error
	// loops is set if the upstream leads back to the gate.
	loops bool
}

func (c *checker) identifyUpstream(ctx context.Context) (s upstreamInfo) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout/2)
	defer cancel()
	// Ask for the gate's actor first. If the upstream leads back to the gate, the gate answers
	// this request itself, while any other request would loop for ever.
	s.loops = c.status != nil && c.fetchGateDocument(ctx, c.direct, actorPath, nil) == nil
	if !s.loops {
		s.Identity, s.err = drivers.Identify(ctx, c.direct)
	}
	return s
}

// fetchGateDocument requests one of the gate's own documents, and fails unless this gate answered.
func (c *checker) fetchGateDocument(ctx context.Context, from *api.Client, path string, query url.Values) error {
	kind, want, _ := c.Service.Answer(http.MethodGet, path+"?"+query.Encode())
	var got json.RawMessage
	_, err := from.Do(ctx, api.Request{
		Method: http.MethodGet,
		Path:   path,
		Query:  query,
		Header: http.Header{"Accept": {kind}},
		Into:   &got,
	})
	if err != nil {
		return err
	}

	if !bytes.Equal(got, want) {
		return fmt.Errorf("GET %s: the answer is not this gate's", path)
	}
	return nil
}

func (c *checker) checkUpstream(context.Context) []Finding {
	s, address := c.upstreamInfo(), c.settings.Server.Upstream
	f := api.AsFailure(s.err)
	switch {
	case s.loops:
		return one(newFinding(Failed, "%s leads back to the gate, so requests go round in a circle", address).
			withFix("Set server.upstream to your server's own port, not to the nginx before the gate, and restart."))
	case s.FederationOff:
		return one(newFinding(Failed, "%s runs %s with federation off, so it takes no deliveries",
			address, clip.Start(s.Software, 40)).
			withFix(setup.FederationAdvice))
	case s.err == nil:
		return one(newFinding(OK, "%s runs %s", address, clip.Start(s.Software+" "+s.Release, 80)))
	case f != nil && f.Kind == api.Down:
		return one(newFinding(Failed, "%s does not answer: %v", address, f).
			withFix("Start your server, or set server.upstream to the address that nginx used before the gate. " +
				"In a container, 127.0.0.1 is the container itself."))
	case f != nil && (f.Status == http.StatusForbidden || f.Status/100 == 3):
		return one(newFinding(Failed, "%s turns a request for %s away: %v", address, c.settings.Server.Domain, f).
			withFix("Check server.domain (on Mastodon, WEB_DOMAIN if that is set), " +
				"and that server.upstream is your server's own port."))
	}
	return one(newFinding(Warning, "%s answers, but not with NodeInfo: %v", address, s.err).
		withFix("Check that server.upstream is the server that federates, not its web interface."))
}

// checkInbox sends a test delivery to each kind of inbox at the public address, and checks that
// it reaches the gate unchanged.
func (c *checker) checkInbox(ctx context.Context) (all []Finding) {
	if c.status.Ticket == "" || c.upstreamInfo().loops {
		return one(newFinding(Skipped, "fix the failures above first"))
	}
	software, _ := setup.FindSoftware(c.upstreamInfo().Software)
	var last probe.Arrival
	for _, path := range software.Inboxes {
		// nginx decodes a target when it rewrites it, so this escape reveals a rewrite.
		target := strings.Replace(path, "fedigate_", "fedigate%5F", 1)
		arrival, err := c.sendTestDelivery(ctx, target)
		f := api.AsFailure(err)
		if f != nil && f.Status == 0 {
			return one(c.unreachableFinding(f))
		}
		isOwnHost := c.settings.Server.Owns(domain.Of("http://" + arrival.Host))
		portsAgree := hasPort(arrival.Host) == hasPort(c.settings.Server.Domain)
		switch {
		case arrival.Ticket != c.status.Ticket:
			all = append(all, c.bypassedFinding(path, err))
		case !isOwnHost || !portsAgree:
			return one(newFinding(Failed, "deliveries reach the gate with Host changed to %q, "+
				"so no signature can be verified", clip.Start(arrival.Host, 100)).
				withFix(fixKeepHost + " If your domain has a port, write $http_host."))
		case arrival.Target != target:
			all = append(all, newFinding(Warning, "%s arrives as %.100s, and the target is signed", target,
				arrival.Target).
				withFix(`Put no path in proxy_pass, not even "/". A CDN may do this too; `+
					`paths without escapes are not affected.`))
		}
		if err == nil {
			last = arrival
		}
	}

	if len(all) == 0 {
		all = one(newFinding(OK, "test deliveries to %s reach the gate with Host intact", c.public.Base))
	}
	client := last.Client.String()
	ignoresForwardedFor := len(last.ForwardedFor) > 0 && !strings.Contains(strings.Join(last.ForwardedFor, ","), client)
	if ignoresForwardedFor && last.Client.IsValid() {
		all = append(all, newFinding(Warning,
			"the gate does not trust the proxy at %s, so it and your server take that for every client", client).
			withFix("Add that address, or its network, to server.trusted_proxies, and restart."))
	}
	return all
}

func hasPort(host string) bool { return (&url.URL{Host: host}).Port() != "" }

// sendTestDelivery posts an empty, unsigned object. If it misses the gate, any server will refuse it.
func (c *checker) sendTestDelivery(ctx context.Context, target string) (arrival probe.Arrival, err error) {
	_, err = c.public.Do(ctx, api.Request{
		Method: http.MethodPost, Path: target, Body: struct{}{}, Into: &arrival,
		Header: http.Header{"Content-Type": {activityJSON}, probe.Header: {c.status.Ticket}},
	})
	return arrival, err
}

// bypassedFinding reports a test delivery that something other than the gate answered.
func (c *checker) bypassedFinding(path string, err error) Finding {
	status := "a success"
	f := api.AsFailure(err)
	if f != nil {
		status = fmt.Sprint("status ", f.Status)
	}

	finding := newFinding(Failed, "a test delivery to %s%s got %s from something other than this gate",
		c.public.Base, path, status)
	switch {
	case f != nil && f.Status/100 == 3:
		return finding.withFix("Set server.domain to the host that it redirects to; on Mastodon that is WEB_DOMAIN.")
	case f != nil && f.Kind == api.Down:
		return finding.withFix("Check that nginx can reach the gate at %s; its error log says what it tried.",
			c.status.Listen)
	}

	return finding.withFix("Put the gate (%s) first in nginx's upstream, "+
		"name that upstream in every proxy_pass to your server, and reload nginx: see docs/install.md. "+
		"A CDN or firewall may also have turned it away.", c.status.Listen)
}

// unreachableFinding reports that the public address does not answer. Many machines cannot reach
// their own public address, so this is only a warning if real deliveries arrive.
func (c *checker) unreachableFinding(f *api.Failure) Finding {
	status := Failed
	if c.status.Signatures["verified"] > 0 {
		status = Warning
	}
	return newFinding(status, "%s cannot be reached from here: %s", c.public.Base, f.Detail).
		withFix(`Check server.domain, and that nginx runs. If this machine cannot reach its own public address, `+
			`say where nginx is: fetch.connect_to = { %q = "127.0.0.1:443" }`, c.settings.Server.Hosts[0])
}

func (c *checker) checkActor(ctx context.Context) []Finding {
	id := c.public.Base + actorPath
	err := c.fetchGateDocument(ctx, c.public, actorPath, nil)
	if err == nil {
		var actor struct{ PreferredUsername string }
		_, doc, _ := c.Service.Answer(http.MethodGet, actorPath)
		_ = json.Unmarshal(doc, &actor) // the gate wrote this document
		err = c.fetchGateDocument(ctx, c.public, "/.well-known/webfinger",
			url.Values{"resource": {"acct:" + actor.PreferredUsername + "@" + c.settings.Server.Domain}})
	}

	f := api.AsFailure(err)
	switch {
	case err == nil:
		return one(newFinding(OK, "%s and its WebFinger entry are public", id))
	case f != nil && f.Status == 0:
		return one(newFinding(Skipped, "%s cannot be reached from here", c.public.Base))
	}

	return one(newFinding(Failed,
		"servers in secure mode cannot fetch the gate's actor, and so will show it no key: %v", err).
		withFix("Have nginx send /.fedigate/ and /.well-known/webfinger to the gate, " +
			"whatever the Accept header says, and not from a cache."))
}

// minDeliveries is how many deliveries are needed before the share of verified ones means something.
const minDeliveries = 20

func (c *checker) checkTraffic(context.Context) []Finding {
	s := c.status
	if s.Deliveries == 0 {
		return one(newFinding(Warning, "no delivery has come in the %s since the gate started", c.since(s.Started)).
			withFix("If the inbox check passes, wait: a small server gets few. Following an account elsewhere brings one."))
	}

	verified, unverifiable, invalid := s.Signatures["verified"], s.Signatures["unverifiable"], s.Signatures["invalid"]
	all := one(newFinding(OK,
		"%d deliveries since the start, the latest %s ago; %d signatures verified, %d without a key to be had, %d wrong",
		s.Deliveries, c.since(s.Latest), verified, unverifiable, invalid))
	rewritten := s.Refusals["host"]
	switch {
	case rewritten > 0 && verified == 0:
		all = append(all, newFinding(Failed, "%d came with Host rewritten, and none has been verified", rewritten).
			withFix(fixKeepHost))
	case rewritten > 0:
		all = append(all, newFinding(Warning, "%d came with Host rewritten", rewritten).
			withFix("If the count still grows: "+fixKeepHost))
	case s.Deliveries >= minDeliveries && verified*5 < verified+unverifiable+invalid:
		fix := "Check that the gate can connect to other servers (fetch.proxy), and see the actor check."
		if invalid > unverifiable {
			fix = "`fedigate log --verdict refuse` says what is wrong with them."
		}
		all = append(all, newFinding(Warning, "under a fifth of the signatures verify, so few authors are proven").
			withFix("%s", fix))
	}
	return all
}
