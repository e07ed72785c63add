// Package facts connects the policy to everything that it can ask about.
package facts

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/backend/fediseer"
	"fedigate/internal/config"
	"fedigate/internal/config/listsync"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/behaviour"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/facts/imagecache"
	"fedigate/internal/facts/instances"
	"fedigate/internal/facts/objects"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
	"fedigate/policy"
)

// Options is what Open needs beside the settings.
type Options struct {
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
	// Fetched, ListFailed and InstanceChanged may be nil.
	Fetched         func(fetch.Outcome)
	ListFailed      func(name string, err error)
	InstanceChanged func(host string, info *nodeinfo.Info)
}

// Sources outlives reloads, and so do its caches and counts.
type Sources struct {
	Service *gateactor.Actor
	Fetch   *fetch.Client
	Actors  *actors.Directory
	// Identities says who an actor is.
	Identities actors.Identities
	Objects    *objects.Cache
	Instances  *instances.Directory
	Pictures   *imagecache.Cache
	Known      *contacts.Book
	Marks      *ledger.Marks
	Fediseer   *fediseer.Client
	// Configured reaches the services whose addresses the admin wrote down.
	Configured http.RoundTripper
	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs. It is the Backend, if there is one.
	Upstream *drivers.Connection

	opts      Options
	history   gatefacts.History
	campaigns gatefacts.Campaigns
}

// Open sets up the sources. It contacts nobody.
func Open(ctx context.Context, settings *config.Settings, o Options) (*Sources, error) {
	s := &Sources{opts: o, history: history.New(behaviour.Archive{Store: o.Store}), campaigns: campaign.New(o.Now)}
	var err error
	s.Service, err = gateactor.Load(ctx, o.Store, settings.Server.Domain, o.Now)
	if err != nil {
		return nil, err
	}
	s.Known, err = contacts.Open(ctx, o.Store, o.Now)
	if err != nil {
		return nil, err
	}
	s.Marks, err = ledger.LoadMarks(ctx, o.Store, o.Now)
	if err != nil {
		return nil, err
	}
	s.Fetch = fetch.New(fetch.Options{
		Routes: settings.Fetch.Routes, Proxy: settings.Fetch.Proxy, Sign: s.Service.Sign, Now: o.Now, Observe: o.Fetched,
		UserAgent: userAgent(settings),
	})
	s.Actors = actors.New(actors.Options{Fetch: s.Fetch, Store: o.Store, Now: o.Now, Log: o.Log})
	s.Identities = actors.Identities{Directory: s.Actors, Hosts: settings.Server.Hosts, LabelWait: settings.Server.Budget / 5}
	s.Objects = objects.New(s.Fetch, o.Now)
	s.Instances = instances.New(instances.Options{Fetch: s.Fetch, Store: o.Store, Now: o.Now, Log: o.Log, Changed: o.InstanceChanged})
	s.Pictures = imagecache.New(imagecache.Options{Fetch: s.Fetch, Now: o.Now})
	configured := fetch.Configured(settings.Fetch.Routes, settings.Fetch.Proxy)
	s.Configured = configured
	s.Fediseer = fediseer.New(fediseer.Options{URL: settings.Fediseer.URL, APIKey: settings.Fediseer.APIKey, Transport: configured, Now: o.Now})
	if settings.Backend != nil {
		s.Backend = drivers.Connect(drivers.Options{
			Settings: *settings.Backend, Domain: settings.Server.Domain, Hosts: settings.Server.Hosts, Transport: configured,
			Store: o.Store, Identities: s.Identities, Now: o.Now, Log: o.Log,
		})
		s.Identities.LocalName = s.Backend.LocalName
	}
	s.Upstream = s.Backend
	if s.Upstream == nil {
		s.Upstream = ConnectUpstream(settings, configured, o.Now)
	}
	if shared, ok := o.Store.(store.Shared); ok {
		if err := s.share(ctx, shared); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

// Close ends the look-ups under way. It leaves the store open.
func (s *Sources) Close() {
	s.Upstream.Close()
	s.Fediseer.Close()
	s.Instances.Close()
	s.Pictures.Close()
	s.Objects.Close()
	s.Actors.Close()
	s.Fetch.Close()
}

// Env returns what a configuration is compiled against.
func (s *Sources) Env() config.Env {
	env := config.Env{Lists: listsync.Options{Fetch: s.Fetch, Fediseer: s.Fediseer, Store: s.opts.Store, Now: s.opts.Now, Log: s.opts.Log, Trouble: s.opts.ListFailed}}
	if s.Backend != nil {
		env.Driver = s.Backend.Known()
	}
	return env
}

// Local returns the facts that need no request.
func (s *Sources) Local(cfg *config.Config) policy.Facts {
	return policy.Facts{Contacts: s.Known, Gate: gatefacts.Facts{
		Identities: s.Identities.Offline(), Lists: cfg.Lists, History: s.history, Campaigns: s.campaigns, Records: s.Marks,
	}}
}

// All returns every source of facts.
func (s *Sources) All(cfg *config.Config) policy.Facts {
	f := s.Local(cfg)
	f.Authors, f.Origin, f.Instances, f.Gate.Pictures = s.Actors, s.Objects, s.Instances, s.Pictures
	f.Gate.Identities, f.Gate.Counts, f.Gate.Writers = s.Identities, s.Actors, writers{s}
	f.Gate.Reputation = (reputation{s.Fediseer})
	if s.Backend != nil {
		f.Gate.Backend, f.Gate.Debuts = s.Backend, s.Backend
	}
	return f
}

type reputation struct{ *fediseer.Client }

func (r reputation) Reputation(ctx context.Context, host string) (censures int, guaranteed bool, err error) {
	standing, err := r.Standing(ctx, host)
	return standing.Censures, standing.Guaranteed, err
}
