// Package facts connects the policy to everything that it can ask about. Open builds the look-ups, which
// live in the packages below this one, and Sources.All hands them to the policy.
package facts

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/backend/fediseer"
	"fedigate/internal/backend/writes"
	"fedigate/internal/config"
	"fedigate/internal/config/listsync"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/behaviour"
	"fedigate/internal/facts/classifier"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/facts/imagecache"
	"fedigate/internal/facts/instances"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/facts/objects"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
	"fedigate/policy"
)

// Options is what Open needs beside the settings.
type Options struct {
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
	// IsCommand is set for a command that runs without a gate. That does not start the clock of known_for.
	IsCommand bool
	// Fetched, ListFailed, InstanceChanged and ClassifierHealth may be nil.
	Fetched          func(fetch.Outcome)
	ListFailed       func(name string, err error)
	InstanceChanged  func(host string, info *nodeinfo.Info)
	ClassifierHealth func(name string, err error)
}

// Sources holds every look-up. It outlives reloads, and so do its caches and counts. Package wire passes on
// to each part of the gate only the look-ups that it uses.
type Sources struct {
	// GateActor is the gate's own actor.
	GateActor *gateactor.Actor
	Fetch     *fetch.Client
	Actors    *actors.Directory
	// Identities says who an actor is.
	Identities actors.Identities
	Objects    *objects.Cache
	Instances  *instances.Directory
	Pictures   *imagecache.Cache
	Contacts   *contacts.Book
	Ties       *contacts.Ties
	Lessons    *lessons.Book
	Marks      *ledger.Marks
	Blocks     *blockstore.Book
	Fediseer   *fediseer.Client
	// Configured is the transport for services whose addresses are in the configuration. Those may be private.
	Configured http.RoundTripper
	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs. It is the Backend, if there is one.
	Upstream *drivers.Connection
	// Callers tells which local user has sent a request.
	Callers *writes.Callers

	opts        Options
	history     gatefacts.History
	campaigns   gatefacts.Campaigns
	classifiers *classifier.Client
}

// Open sets up the sources. It contacts nobody.
func Open(ctx context.Context, settings *config.Settings, o Options) (*Sources, error) {
	s := &Sources{opts: o, history: history.New(behaviour.Archive{Store: o.Store}), campaigns: campaign.New(o.Now)}
	if err := s.loadStored(ctx, settings); err != nil {
		return nil, err
	}
	s.Ties = &contacts.Ties{Book: s.Contacts, Hosts: settings.Server.Hosts}
	s.Lessons = lessons.New(o.Store, o.Now)
	s.openLookups(settings)
	s.connectServices(settings)

	if shared, ok := o.Store.(store.Shared); ok {
		if err := s.share(ctx, shared); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

// loadStored sets up the sources that begin by reading the store.
func (s *Sources) loadStored(ctx context.Context, settings *config.Settings) (err error) {
	o := s.opts
	s.GateActor, err = gateactor.Load(ctx, o.Store, settings.Server.Domain, o.Now)
	if err != nil {
		return err
	}
	contactStore := o.Store
	if o.IsCommand {
		contactStore = store.ReadOnly(o.Store)
	}
	s.Contacts, err = contacts.Open(ctx, contactStore, o.Now)
	if err != nil {
		return err
	}
	s.Blocks, err = blockstore.Open(ctx, o.Store, o.Now)
	if err != nil {
		return err
	}
	s.Marks, err = ledger.LoadMarks(ctx, o.Store, o.Now)
	return err
}

// openLookups sets up the sources that ask other people's servers.
func (s *Sources) openLookups(settings *config.Settings) {
	o := s.opts
	s.Fetch = fetch.New(fetch.Options{
		Routes:    settings.Fetch.Routes,
		Proxy:     settings.Fetch.Proxy,
		UserAgent: userAgent(settings),
		Sign:      s.GateActor.Sign,
		Now:       o.Now,
		OnOutcome: o.Fetched,
	})
	s.Actors = actors.New(actors.Options{Fetch: s.Fetch, Store: o.Store, Now: o.Now, Log: o.Log})
	s.Identities = actors.Identities{Directory: s.Actors, Hosts: settings.Server.Hosts, LabelTimeout: settings.Server.Budget / 5}
	s.Objects = objects.New(s.Fetch, o.Now)
	s.Instances = instances.New(instances.Options{Fetch: s.Fetch, Store: o.Store, Now: o.Now, Log: o.Log, Changed: o.InstanceChanged})
	s.Pictures = imagecache.New(imagecache.Options{Fetch: s.Fetch, Now: o.Now, TextLanguages: settings.OCR.Languages})
}

// connectServices sets up the sources that ask the services in the configuration.
func (s *Sources) connectServices(settings *config.Settings) {
	o := s.opts
	s.Configured = fetch.Configured(settings.Fetch.Routes, settings.Fetch.Proxy)
	s.classifiers = classifier.New(classifier.Options{Transport: s.Configured, Now: o.Now, Health: o.ClassifierHealth})
	own := settings.Server
	s.Callers = writes.NewCallers(api.OwnServer(own.Upstream, own.Domain, s.Configured, o.Now), own.Domain)
	s.Fediseer = fediseer.New(fediseer.Options{
		URL:       settings.Fediseer.URL,
		APIKey:    settings.Fediseer.APIKey,
		Transport: s.Configured,
		Now:       o.Now,
	})
	if settings.Backend == nil {
		s.Upstream = ConnectUpstream(settings, s.Configured, o.Now)
		return
	}

	s.Backend = drivers.Connect(drivers.Options{
		Settings:   *settings.Backend,
		Domain:     settings.Server.Domain,
		Hosts:      settings.Server.Hosts,
		Transport:  s.Configured,
		Store:      o.Store,
		Identities: s.Identities,
		Now:        o.Now,
		Log:        o.Log,
	})
	s.Identities.LocalName = s.Backend.LocalName
	s.Upstream = s.Backend
}

// Close ends the look-ups under way. It leaves the store open.
func (s *Sources) Close() {
	s.Upstream.Close()
	s.Callers.Close()
	s.Fediseer.Close()
	s.classifiers.Close()
	s.Instances.Close()
	s.Pictures.Close()
	s.Objects.Close()
	s.Actors.Close()
	s.Fetch.Close()
}

// Env returns what a configuration is compiled against.
func (s *Sources) Env() config.Env {
	env := config.Env{Overrides: s.Blocks, Lists: listsync.Options{
		Fetch:     s.Fetch,
		Fediseer:  s.Fediseer,
		Store:     s.opts.Store,
		Now:       s.opts.Now,
		Log:       s.opts.Log,
		OnProblem: s.opts.ListFailed,
	}}
	if s.Backend != nil {
		env.Driver = s.Backend.Known()
	}
	return env
}

// Local returns the facts that need no request.
func (s *Sources) Local(cfg *config.Config) policy.Facts {
	return policy.Facts{Contacts: s.Contacts, Gate: gatefacts.Facts{
		Identities: s.Identities.Offline(), Lists: cfg.Lists, History: s.history, Campaigns: s.campaigns,
		Ties: s.Ties, SpamModel: s.Lessons, Records: s.Marks,
	}}
}

// All returns every source of facts.
func (s *Sources) All(cfg *config.Config) policy.Facts {
	f := s.Local(cfg)
	f.Authors = s.Actors
	f.Origin = s.Objects
	f.Instances = s.Instances
	f.Gate.Pictures = s.Pictures
	f.Gate.PictureTexts = s.Pictures
	f.Gate.Classifiers = s.classifiers
	f.Gate.Identities = s.Identities
	f.Gate.Counts = s.Actors
	f.Gate.ItemAuthors = writers{s}
	f.Gate.Reputation = reputation{s.Fediseer}
	if s.Backend != nil {
		f.Gate.Backend, f.Gate.FirstItems = s.Backend, s.Backend
	}
	return f
}

// reputation gives the policy a server's standing on Fediseer.
type reputation struct{ *fediseer.Client }

func (r reputation) Reputation(ctx context.Context, host string) (censures int, guaranteed bool, err error) {
	standing, err := r.Standing(ctx, host)
	return standing.Censures, standing.Guaranteed, err
}
