package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

// server is one of the two real servers.
type server struct {
	serverSettings
	software, version string
	// moderator is the admin API as the server's human admin. The suite looks through it
	// to see what the gate has done.
	moderator *drivers.Server
	// observerCalls counts the calls of observer, and lastObserver is what it returned last.
	observerCalls int
	lastObserver  backend.Backend
	// usedAddresses counts the client addresses that newVisitor has used.
	usedAddresses int
}

// user is an account on a server, logged in.
type user struct {
	client
	person
	name string
}

// fromAddress makes requests look as if nginx had passed them on from one visitor.
// Servers count rate limits by address, and the suite must not use up the gate's.
type fromAddress string

func (a fromAddress) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("X-Forwarded-For", string(a))
	return http.DefaultTransport.RoundTrip(r)
}

func openServer(t *testing.T, s serverSettings, silenceRole string) *server {
	t.Helper()
	visitor := fromAddress("127.1.0.1")
	id, err := drivers.Identify(t.Context(), api.OwnServer(s.Upstream, s.Domain, visitor, time.Now))
	if err != nil {
		t.Fatalf("%s: %v", s.Domain, err)
	}
	admin := drivers.Settings{URL: s.Upstream, Token: s.Admin.Token, SilenceRole: silenceRole}
	moderator := openBackend(t, admin, s.Domain, visitor)
	return &server{serverSettings: s, software: id.Software, version: id.Release, moderator: moderator}
}

func openBackend(t *testing.T, s drivers.Settings, domain string, transport http.RoundTripper) *drivers.Server {
	t.Helper()
	connection := drivers.Connect(drivers.Options{
		Settings: s, Domain: domain, Transport: transport,
		Store: testkit.Store(t, time.Now), Now: time.Now, Log: slog.New(slog.DiscardHandler),
	})
	t.Cleanup(connection.Close)
	opened, err := connection.Server(t.Context())
	if err != nil {
		t.Fatalf("%s: %v", domain, err)
	}
	return opened
}

// countsByAddress reports whether the server's rate limits go by the visitor's address alone.
func (s *server) countsByAddress() bool { return s.software == "lemmy" }

// newVisitor returns a driver that comes from a new address, and so has used none of its rate limits.
func (s *server) newVisitor(url, token string) backend.Backend {
	s.usedAddresses++
	from := fromAddress(fmt.Sprintf("127.%d.%d.%d", 10+time.Now().Minute(), s.usedAddresses/250%250, s.usedAddresses%250+1))
	return s.moderator.Open(backend.Options{
		API: api.OwnServer(url, s.Domain, from, time.Now), Domain: s.Domain, Token: token, Now: time.Now,
	})
}

// observer returns the admin API through which the suite checks results. The suite searches far
// more often than Lemmy 1.0 allows from one address, so on Lemmy the address changes regularly.
func (s *server) observer() backend.Backend {
	const looksFromOneAddress = 15
	if !s.countsByAddress() {
		return s.moderator.Backend
	}
	if s.observerCalls%looksFromOneAddress == 0 {
		s.lastObserver = s.newVisitor(s.Upstream, s.Admin.Token)
	}
	s.observerCalls++
	return s.lastObserver
}

// user logs in the n-th of the server's users.
func (s *server) user(t *testing.T, n int) user {
	t.Helper()
	return s.login(t, s.Users[n], fromAddress(fmt.Sprintf("127.2.%d.%d", n/250, n%250+1)))
}

func (s *server) admin(t *testing.T) user {
	t.Helper()
	return s.login(t, s.Admin, fromAddress("127.1.0.2"))
}

func (s *server) login(t *testing.T, l login, from fromAddress) user {
	t.Helper()
	connection := api.OwnServer(s.Upstream, s.Domain, from, time.Now)
	connection.Header.Set("Authorization", "Bearer "+l.Token)
	c := newClient(s.software, s.version, connection)
	if c == nil {
		t.Fatalf("the suite has no client for %q", s.software)
	}
	id, err := c.ActorID(t.Context())
	if err != nil {
		t.Fatalf("log in %s on %s: %v", l.Name, s.Domain, err)
	}
	return user{client: c, person: person{ID: id, Handle: l.Name + "@" + s.Domain}, name: l.Name}
}

func (s *server) can(op backend.Op) bool {
	_, ok := s.moderator.Can[op]
	return ok
}

// find returns an item as the server has it, or nil. It never makes the server fetch it.
func (s *server) find(ctx context.Context, id string) (*backend.Entry, error) {
	entry, err := s.observer().Find(ctx, id)
	if errors.Is(err, backend.ErrUnknown) {
		return nil, nil
	}
	return &entry, err
}

// shows reports whether the server shows an item to its users.
func (s *server) shows(ctx context.Context, id string) (bool, error) {
	entry, err := s.find(ctx, id)
	return err == nil && entry != nil && !entry.Removed, err
}

// account returns an account as the server has it. Its ID is empty if the server does not know it.
func (s *server) account(ctx context.Context, u user) (backend.Account, error) {
	found, err := s.observer().Person(ctx, u.Handle)
	if errors.Is(err, backend.ErrUnknown) {
		return backend.Account{}, nil
	}
	return found.Account, err
}

func (s *server) blocks(ctx context.Context, host string) (bool, error) {
	domains, err := s.observer().Domains(ctx)
	return domains.Blocked[host], err
}

// hasReport reports whether an open report is about an item, or about its author alone.
func (s *server) hasReport(ctx context.Context, itemID string, author user) (bool, error) {
	// The first poll returns the reports that are still open.
	batch := backend.Batch{More: true}
	for batch.More {
		var err error
		batch, err = s.observer().Poll(ctx, backend.Reports, batch.Cursor)
		if err != nil {
			return false, err
		}
		for _, report := range batch.Entries {
			about := report.Reported
			if about != nil && (about.Item.URL == itemID || about.Item.URL == "" && about.Author.URL == author.ID) {
				return true, nil
			}
		}
	}
	return false, nil
}
