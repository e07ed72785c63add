package mastodon

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

// Akkoma's blocklist is the configuration of its SimplePolicy, which the admin API
// gives as Elixir terms: {"tuple": [":reject", [{"tuple": [domain, reason]}]]}.
const (
	akkomaConfig = akkomaAdmin + "/config"
	configGroup  = ":pleroma"
	simpleKey    = ":mrf_simple"
)

func optionFor(s severity) string {
	return map[severity]string{silence: ":federated_timeline_removal", suspend: ":reject", accept: ":accept"}[s]
}

type setting struct {
	Group string          `json:"group"`
	Key   string          `json:"key"`
	Value json.RawMessage `json:"value"`
}

type settings struct {
	Configs []setting `json:"configs"`
}

// splitPair returns the name and value of a two-part tuple, or "" for any other term.
func splitPair(term json.RawMessage) (name string, value json.RawMessage) {
	var t struct{ Tuple []json.RawMessage }
	if json.Unmarshal(term, &t) != nil || len(t.Tuple) != 2 || json.Unmarshal(t.Tuple[0], &name) != nil {
		return "", nil
	}
	return name, t.Tuple[1]
}

func pair[T string | []json.RawMessage](name string, value T) json.RawMessage {
	term, _ := json.Marshal(map[string][2]any{"tuple": {name, value}}) // all of it is text, or was parsed as JSON
	return term
}

// simplePolicy is the configuration of SimplePolicy. It keeps every term as it came, to write it back
// unchanged.
type simplePolicy struct {
	options []json.RawMessage
	entries map[severity][]json.RawMessage
	// off is set if SimplePolicy is not in the server's list of policies.
	off bool
}

func parseSimplePolicy(all settings) (simplePolicy, error) {
	p := simplePolicy{entries: map[severity][]json.RawMessage{}}
	// A missing list must not be mistaken for an empty blocklist.
	if all.Configs == nil {
		return p, refused("GET "+akkomaConfig, "the answer has no configs")
	}

	for _, s := range all.Configs {
		if s.Group != configGroup || s.Key != simpleKey && s.Key != ":mrf" {
			continue
		}
		var options []json.RawMessage
		if err := json.Unmarshal(s.Value, &options); err != nil {
			return p, refused("GET "+akkomaConfig, s.Key+" is not a list")
		}
		if s.Key == simpleKey {
			p.options = options
		} else if i := indexOf(options, ":policies"); i >= 0 {
			p.off = !bytes.Contains(options[i], []byte(`.SimplePolicy"`))
		}
	}

	for _, s := range []severity{silence, suspend, accept} {
		if i := indexOf(p.options, optionFor(s)); i >= 0 {
			var entries []json.RawMessage
			_, value := splitPair(p.options[i])
			if json.Unmarshal(value, &entries) != nil {
				return p, refused("GET "+akkomaConfig, optionFor(s)+" is not a list")
			}
			p.entries[s] = entries
		}
	}
	return p, nil
}

func indexOf(options []json.RawMessage, name string) int {
	return slices.IndexFunc(options, func(term json.RawMessage) bool {
		found, _ := splitPair(term)
		return found == name
	})
}

// parseEntry reads a {domain, reason} tuple, or the bare domain of older Pleroma. "*.a.test" means
// "a.test".
func parseEntry(term json.RawMessage, s severity) block {
	b := block{Severity: s}
	name, reason := splitPair(term)
	if json.Unmarshal(reason, &b.Comment) != nil {
		_ = json.Unmarshal(term, &name) // any other term names no domain
	}
	b.Domain = domain.Normal(strings.TrimPrefix(name, "*."))
	return b
}

// list returns the entries that have one of the severities. If a domain has two, the later argument
// wins.
func (p simplePolicy) list(severities ...severity) blocklist {
	list := blocklist{}
	for _, s := range severities {
		for _, term := range p.entries[s] {
			if b := parseEntry(term, s); b.Domain != "" {
				list[b.Domain] = b
			}
		}
	}
	return list
}

func (a *akkoma) readPolicy(ctx context.Context) (simplePolicy, error) {
	var all settings
	if err := a.get(ctx, akkomaConfig, nil, &all); err != nil {
		return simplePolicy{}, err
	}
	return parseSimplePolicy(all)
}

// writePolicy replaces one list, and reads it back. The server cannot detect a conflicting write, and
// silently ignores a key that is not in database_config_whitelist.
func (a *akkoma) writePolicy(
	ctx context.Context, p simplePolicy, s severity, entries []json.RawMessage, changed []string,
) error {
	option := pair(optionFor(s), append([]json.RawMessage{}, entries...))
	options := slices.Clone(p.options)
	if i := indexOf(options, optionFor(s)); i >= 0 {
		options[i] = option
	} else {
		options = append(options, option)
	}

	value, err := json.Marshal(options)
	if err != nil {
		return err
	}

	body := settings{Configs: []setting{{Group: configGroup, Key: simpleKey, Value: value}}}
	if err := a.write(ctx, http.MethodPost, akkomaConfig, body, nil); err != nil {
		return err
	}

	after, err := a.readPolicy(ctx)
	if err != nil {
		return err
	}

	want := simplePolicy{entries: map[severity][]json.RawMessage{s: entries}}.list(s)
	got := after.list(s)
	for _, host := range changed {
		if want[host].Domain != got[host].Domain {
			detail := fmt.Sprintf("the change to %s was not kept; database_config_whitelist must allow %s", host, simpleKey)
			return &api.Failure{Kind: api.Flaky, Request: "POST " + akkomaConfig, Detail: detail}
		}
	}
	return nil
}

func (a *akkoma) blocks(ctx context.Context) (blocklist, error) {
	p, err := a.readPolicy(ctx)
	if err != nil || p.off {
		return nil, err
	}
	return p.list(silence, suspend), nil
}

func (a *akkoma) blockDomains(ctx context.Context, call backend.Call) (r backend.Receipt, err error) {
	if err := checkDomains(call); err != nil {
		return r, err
	}

	a.editing.Lock()
	defer a.editing.Unlock()
	p, err := a.readPolicy(ctx)
	if err != nil {
		return r, err
	}

	s := severityOf(call.Op)
	if s == accept && (p.off || len(p.entries[s]) == 0) {
		return r, backend.ErrAlready
	}
	if p.off {
		return r, refused(string(call.Op), "SimplePolicy is not among the server's MRF policies")
	}

	entries, list := p.entries[s], p.list(s, suspend)
	if s == accept {
		list = p.list(s)
	}

	var added []string
	for _, name := range call.Domains {
		host := domain.Normal(name)
		if !list.ruleFor(host).satisfies(s) {
			entries = append(entries, newEntry(host, call, p.entries[s]))
			added = append(added, host)
			list[host] = block{Severity: s}
		} else if !list[host].madeBy(call) {
			continue
		}
		r.Domains = append(r.Domains, name)
	}

	if len(added) == 0 {
		return r, backend.ErrAlready
	}
	return r, a.writePolicy(ctx, p, s, entries, added)
}

// newEntry returns an entry in the same form as the existing ones. Its reason never starts with the
// Call's text, because Akkoma evaluates a string that starts with "~r" as code, and turns one that
// starts with ":" into an atom (ConfigDB.string_to_elixir_types).
func newEntry(host string, call backend.Call, others []json.RawMessage) json.RawMessage {
	if len(others) > 0 && bytes.HasPrefix(others[0], []byte(`"`)) {
		bare, _ := json.Marshal(host) // a string always encodes
		return bare
	}
	return pair(host, blockComment(call))
}

func (a *akkoma) unblockDomains(ctx context.Context, call backend.Call, r backend.Receipt) error {
	a.editing.Lock()
	defer a.editing.Unlock()
	p, err := a.readPolicy(ctx)
	if err != nil {
		return err
	}

	s := severityOf(call.Op)
	list, lifted := p.list(s), map[string]bool{}
	var changed []string
	err = undoEach(list.toLift(call, r), func(name string) error {
		b, listed := list[domain.Normal(name)]
		switch {
		case !listed:
			return backend.ErrAlready
		case b.hasModeratorComment() && !call.ByAnyone:
			return backend.ErrSuperseded
		default:
			lifted[b.Domain] = true
			changed = append(changed, b.Domain)
			return nil
		}
	})
	if err != nil {
		return err
	}

	kept := slices.DeleteFunc(p.entries[s], func(term json.RawMessage) bool {
		b := parseEntry(term, s)
		return lifted[b.Domain] && (call.ByAnyone || !b.hasModeratorComment())
	})
	if s == accept && len(kept) == 0 {
		return refused(string(call.Op), "without its last entry, the allowlist would let every server in")
	}
	return a.writePolicy(ctx, p, s, kept, changed)
}
