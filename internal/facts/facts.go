// Package facts connects the policy to everything that it can ask about.
package facts

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"fedigate/internal/actors"
	"fedigate/internal/buildinfo"
	"fedigate/internal/campaign"
	"fedigate/internal/config"
	"fedigate/internal/fetch"
	"fedigate/internal/history"
	"fedigate/internal/history/archive"
	"fedigate/internal/instances"
	"fedigate/internal/known"
	"fedigate/internal/lists"
	"fedigate/internal/objects"
	"fedigate/internal/pictures"
	"fedigate/internal/service"
	"fedigate/internal/store"
	"fedigate/nodeinfo"
	"fedigate/policy"
)

// Options is what Open needs beside the settings.
type Options struct {
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
	// Fetched and InstanceChanged may be nil.
	Fetched         func(fetch.Outcome)
	InstanceChanged func(host string, info *nodeinfo.Info)
}

// Sources outlives reloads, and so do its caches and counts.
type Sources struct {
	Store     store.Store
	Now       func() time.Time
	Log       *slog.Logger
	Service   *service.Actor
	Fetch     *fetch.Client
	Actors    *actors.Directory
	Objects   *objects.Cache
	Instances *instances.Directory
	Pictures  *pictures.Cache
	Known     *known.Book

	history   *history.Log
	campaigns *campaign.Tracker
}

// Open sets up the sources. It contacts nobody.
func Open(ctx context.Context, settings *config.Settings, o Options) (*Sources, error) {
	s := &Sources{Store: o.Store, Now: o.Now, Log: o.Log, history: history.New(archive.Archive{Store: o.Store}), campaigns: campaign.New(o.Now)}
	var err error
	if s.Service, err = service.Load(ctx, o.Store, settings.Server.Domain, o.Now); err != nil {
		return nil, err
	}
	if s.Known, err = known.Open(ctx, o.Store, o.Now); err != nil {
		return nil, err
	}
	s.Fetch = fetch.New(fetch.Options{
		Routes: settings.Fetch.Routes, Proxy: settings.Fetch.Proxy, Sign: s.Service.Sign, Now: o.Now, Observe: o.Fetched,
		UserAgent: fmt.Sprintf("fedigate/%s (+https://%s/)", buildinfo.Version(), settings.Server.Domain),
	})
	s.Actors = actors.New(actors.Options{Fetch: s.Fetch, Store: o.Store, Now: o.Now, Log: o.Log})
	s.Objects = objects.New(s.Fetch, o.Now)
	s.Instances = instances.New(instances.Options{Fetch: s.Fetch, Store: o.Store, Now: o.Now, Log: o.Log, Changed: o.InstanceChanged})
	s.Pictures = pictures.New(pictures.Options{Fetch: s.Fetch, Now: o.Now})
	return s, nil
}

// Close ends the look-ups under way. It leaves the store open.
func (s *Sources) Close() {
	s.Instances.Close()
	s.Pictures.Close()
	s.Objects.Close()
	s.Actors.Close()
	s.Fetch.Close()
}

// ListOptions returns what lists need in order to load.
func (s *Sources) ListOptions() lists.Options {
	return lists.Options{Fetch: s.Fetch, Store: s.Store, Now: s.Now, Log: s.Log}
}

// Local returns the facts that need no request.
func (s *Sources) Local(cfg *config.Config) policy.Facts {
	return policy.Facts{Contacts: s.Known, Lists: cfg.Lists, History: s.history, Campaigns: s.campaigns}
}

// All returns every source of facts.
func (s *Sources) All(cfg *config.Config) policy.Facts {
	f := s.Local(cfg)
	f.Authors, f.Origin, f.Instances, f.Pictures = s.Actors, s.Objects, s.Instances, s.Pictures
	return f
}
