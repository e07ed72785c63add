package config

import (
	"reflect"
	"slices"
)

// KeepFixed is for a reload. It resets each key that only a restart can change to its
// running value, and returns the names of the keys that differed.
func (s *Settings) KeepFixed(running *Settings) []string {
	changed := []string{
		keepRunning("server.listen", &s.Server.Listen, running.Server.Listen),
		keepRunning("server.upstream", &s.Server.Upstream, running.Server.Upstream),
		keepRunning("server.data_dir", &s.Server.DataDir, running.Server.DataDir),
		keepRunning("server.trusted_proxies", &s.Server.TrustedProxies, running.Server.TrustedProxies),
		keepRunning("server.max_body", &s.Server.MaxBody, running.Server.MaxBody),
		keepRunning("server.upstream_timeout", &s.Server.UpstreamTimeout, running.Server.UpstreamTimeout),
		keepRunning("admin.listen", &s.Admin.Listen, running.Admin.Listen),
		keepRunning("fetch.connect_to", &s.Fetch.Routes, running.Fetch.Routes),
		keepRunning("fetch.proxy", &s.Fetch.Proxy, running.Fetch.Proxy),
		keepRunning("store", &s.Store, running.Store),
		keepRunning("backend", &s.Backend, running.Backend),
		keepRunning("fediseer", &s.Fediseer, running.Fediseer),
		keepRunning("ocr", &s.OCR, running.OCR),
		keepRunning("log.format", &s.Log.JSON, running.Log.JSON),
		s.keepNotify(running),
	}
	if name := keepRunning("server.domain", &s.Server.Domain, running.Server.Domain); name != "" {
		s.Server.Hosts[0] = running.Server.Hosts[0]
		changed = append(changed, name)
	}
	return slices.DeleteFunc(changed, func(name string) bool { return name == "" })
}

// keepRunning sets *wanted to running. It returns name if that was a change, and "" otherwise.
func keepRunning[T any](name string, wanted *T, running T) string {
	if reflect.DeepEqual(*wanted, running) {
		return ""
	}
	*wanted = running
	return name
}
