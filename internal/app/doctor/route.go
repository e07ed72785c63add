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
	keepHost     = "Add `proxy_set_header Host $host;` beside proxy_pass, in every proxy on the way."
)

// server is what the upstream says of itself.
type server struct {
	drivers.Identity
	err error
	// loops is set if the upstream leads back to the gate.
	loops bool
}

func (e *exam) askServer(ctx context.Context) (s server) {
	ctx, cancel := context.WithTimeout(ctx, patience/2)
	defer cancel()
	// The gate answers this itself, while any other request would go round and round.
	s.loops = e.status != nil && e.fetchOwn(ctx, e.behind, actorPath, nil) == nil
	if !s.loops {
		s.Identity, s.err = drivers.Identify(ctx, e.behind)
	}
	return s
}

// fetchOwn returns nil if a client gets one of the gate's own documents.
func (e *exam) fetchOwn(ctx context.Context, from *api.Client, path string, query url.Values) error {
	kind, want, _ := e.Service.Answer(http.MethodGet, path+"?"+query.Encode())
	var got json.RawMessage
	_, err := from.Do(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Header: http.Header{"Accept": {kind}}, Into: &got})
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return fmt.Errorf("GET %s: the answer is not this gate's", path)
	}
	return nil
}

func (e *exam) upstream(context.Context) []Finding {
	s, address := e.server(), e.settings.Server.Upstream
	f := api.AsFailure(s.err)
	switch {
	case s.loops:
		return one(found(Failed, "%s leads back to the gate, so requests go round in a circle", address).mend("Set server.upstream to your server's own port, not to the nginx before the gate, and restart."))
	case s.FederationOff:
		return one(found(Failed, "%s runs %s with federation off, so it takes no deliveries", address, clip.Start(s.Software, 40)).
			mend(setup.TurnOnFederation))
	case s.err == nil:
		return one(found(OK, "%s runs %s", address, clip.Start(s.Software+" "+s.Release, 80)))
	case f != nil && f.Trouble == api.Down:
		return one(found(Failed, "%s does not answer: %v", address, f).mend("Start your server, or set server.upstream to the address that nginx used before the gate. In a container, 127.0.0.1 is the container itself."))
	case f != nil && (f.Status == http.StatusForbidden || f.Status/100 == 3):
		return one(found(Failed, "%s turns a request for %s away: %v", address, e.settings.Server.Domain, f).mend("Check server.domain (on Mastodon, WEB_DOMAIN if that is set), and that server.upstream is your server's own port."))
	}
	return one(found(Warning, "%s answers, but not with NodeInfo: %v", address, s.err).mend("Check that server.upstream is the server that federates, not its web interface."))
}

func (e *exam) inbox(ctx context.Context) (all []Finding) {
	if e.status.Ticket == "" || e.server().loops {
		return one(found(Skipped, "mend the failures above first"))
	}
	software, _ := setup.Find(e.server().Software)
	var last probe.Arrival
	for _, path := range software.Inboxes {
		// nginx decodes a target that it rewrites, and the escape shows that.
		target := strings.Replace(path, "fedigate_", "fedigate%5F", 1)
		arrival, err := e.send(ctx, target)
		f := api.AsFailure(err)
		if f != nil && f.Status == 0 {
			return one(e.unreachable(f))
		}
		switch {
		case arrival.Ticket != e.status.Ticket:
			all = append(all, e.bypassed(path, err))
		case !e.settings.Server.Owns(domain.Of("http://" + arrival.Host)), hasPort(arrival.Host) != hasPort(e.settings.Server.Domain):
			return one(found(Failed, "deliveries reach the gate with Host changed to %q, so no signature can be verified", clip.Start(arrival.Host, 100)).
				mend(keepHost + " If your domain has a port, write $http_host."))
		case arrival.Target != target:
			all = append(all, found(Warning, "%s arrives as %.100s, and the target is signed", target, arrival.Target).mend(`Put no path in proxy_pass, not even "/". A CDN may do this too; paths without escapes are not affected.`))
		}
		if err == nil {
			last = arrival
		}
	}
	if len(all) == 0 {
		all = one(found(OK, "test deliveries to %s reach the gate with Host intact", e.public.Base))
	}
	client := last.Client.String()
	if len(last.ForwardedFor) > 0 && !strings.Contains(strings.Join(last.ForwardedFor, ","), client) && last.Client.IsValid() {
		all = append(all, found(Warning, "the gate does not trust the proxy at %s, so it and your server take that for every client", client).
			mend("Add that address, or its network, to server.trusted_proxies, and restart."))
	}
	return all
}

func hasPort(host string) bool { return (&url.URL{Host: host}).Port() != "" }

// send delivers an empty object with no signature. Any server that it reaches refuses it.
func (e *exam) send(ctx context.Context, target string) (arrival probe.Arrival, err error) {
	_, err = e.public.Do(ctx, api.Request{
		Method: http.MethodPost, Path: target, Body: struct{}{}, Into: &arrival,
		Header: http.Header{"Content-Type": {activityJSON}, probe.Header: {e.status.Ticket}},
	})
	return arrival, err
}

func (e *exam) bypassed(path string, err error) Finding {
	status := "a success"
	f := api.AsFailure(err)
	if f != nil {
		status = fmt.Sprint("status ", f.Status)
	}
	finding := found(Failed, "a test delivery to %s%s got %s from something other than this gate", e.public.Base, path, status)
	switch {
	case f != nil && f.Status/100 == 3:
		return finding.mend("Set server.domain to the host that it redirects to; on Mastodon that is WEB_DOMAIN.")
	case f != nil && f.Trouble == api.Down:
		return finding.mend("Check that nginx can reach the gate at %s; its error log says what it tried.", e.status.Listen)
	}
	return finding.mend("Put the gate (%s) first in nginx's upstream, name that upstream in every proxy_pass to your server, and reload nginx: see docs/install.md. A CDN or firewall may also have turned it away.", e.status.Listen)
}

// unreachable is no proof of a fault: many machines cannot reach their own public address.
func (e *exam) unreachable(f *api.Failure) Finding {
	status := Failed
	if e.status.Signatures["verified"] > 0 {
		status = Warning
	}
	return found(status, "%s cannot be reached from here: %s", e.public.Base, f.Detail).
		mend(`Check server.domain, and that nginx runs. If this machine cannot reach its own public address, say where nginx is: fetch.connect_to = { %q = "127.0.0.1:443" }`, e.settings.Server.Hosts[0])
}

func (e *exam) actor(ctx context.Context) []Finding {
	id := e.public.Base + actorPath
	err := e.fetchOwn(ctx, e.public, actorPath, nil)
	if err == nil {
		var actor struct{ PreferredUsername string }
		_, doc, _ := e.Service.Answer(http.MethodGet, actorPath)
		_ = json.Unmarshal(doc, &actor) // it is our own
		err = e.fetchOwn(ctx, e.public, "/.well-known/webfinger", url.Values{"resource": {"acct:" + actor.PreferredUsername + "@" + e.settings.Server.Domain}})
	}
	f := api.AsFailure(err)
	switch {
	case err == nil:
		return one(found(OK, "%s and its WebFinger entry are public", id))
	case f != nil && f.Status == 0:
		return one(found(Skipped, "%s cannot be reached from here", e.public.Base))
	}
	return one(found(Failed, "servers in secure mode cannot fetch the gate's actor, and so will show it no key: %v", err).
		mend("Have nginx send /.fedigate/ and /.well-known/webfinger to the gate, whatever the Accept header says, and not from a cache."))
}

// enoughTraffic is how many deliveries it takes for their shares to mean something.
const enoughTraffic = 20

func (e *exam) traffic(context.Context) []Finding {
	s := e.status
	if s.Deliveries == 0 {
		return one(found(Warning, "no delivery has come in the %s since the gate started", e.since(s.Started)).
			mend("If the inbox check passes, wait: a small server gets few. Following an account elsewhere brings one."))
	}
	verified, unverifiable, invalid := s.Signatures["verified"], s.Signatures["unverifiable"], s.Signatures["invalid"]
	all := one(found(OK, "%d deliveries since the start, the latest %s ago; %d signatures verified, %d without a key to be had, %d wrong",
		s.Deliveries, e.since(s.Latest), verified, unverifiable, invalid))
	rewritten := s.Refusals["host"]
	switch {
	case rewritten > 0 && verified == 0:
		all = append(all, found(Failed, "%d came with Host rewritten, and none has been verified", rewritten).mend(keepHost))
	case rewritten > 0:
		all = append(all, found(Warning, "%d came with Host rewritten", rewritten).mend("If the count still grows: "+keepHost))
	case s.Deliveries >= enoughTraffic && verified*5 < verified+unverifiable+invalid:
		mend := "Check that the gate can connect to other servers (fetch.proxy), and see the actor check."
		if invalid > unverifiable {
			mend = "`fedigate log --verdict refuse` says what is wrong with them."
		}
		all = append(all, found(Warning, "under a fifth of the signatures verify, so few authors are proven").mend("%s", mend))
	}
	return all
}
