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

// simplePolicy keeps every term as it came, to be written back unchanged.
type simplePolicy struct {
	options []json.RawMessage
	entries map[severity][]json.RawMessage
	// off is set if the server's list of policies lacks it.
	off bool
}

func parseSimplePolicy(all settings) (simplePolicy, error) {
	p := simplePolicy{entries: map[severity][]json.RawMessage{}}
	if all.Configs == nil { // not to be taken for an empty blocklist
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
			if _, value := splitPair(p.options[i]); json.Unmarshal(value, &entries) != nil {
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

// parseEntry also takes the bare domain of older Pleroma. "*.a.test" means "a.test".
func parseEntry(term json.RawMessage, s severity) block {
	b := block{Severity: s}
	name, reason := splitPair(term)
	if json.Unmarshal(reason, &b.Comment) != nil {
		_ = json.Unmarshal(term, &name) // any other term names no domain
	}
	b.Domain = domain.Normal(strings.TrimPrefix(name, "*."))
	return b
}

// list returns the entries of some severities; of two for one domain, the later's.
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

// writePolicy replaces one list, and reads it back: there is no version check, and
// a key outside database_config_whitelist is ignored without a word.
func (a *akkoma) writePolicy(ctx context.Context, p simplePolicy, s severity, entries []json.RawMessage, changed []string) error {
	option, options := pair(optionFor(s), append([]json.RawMessage{}, entries...)), slices.Clone(p.options)
	if i := indexOf(options, optionFor(s)); i >= 0 {
		options[i] = option
	} else {
		options = append(options, option)
	}
	value, err := json.Marshal(options)
	if err != nil {
		return err
	}
	if err := a.write(ctx, http.MethodPost, akkomaConfig, settings{[]setting{{configGroup, simpleKey, value}}}, nil); err != nil {
		return err
	}
	after, err := a.readPolicy(ctx)
	if err != nil {
		return err
	}
	want, got := simplePolicy{entries: map[severity][]json.RawMessage{s: entries}}.list(s), after.list(s)
	for _, host := range changed {
		if want[host].Domain != got[host].Domain {
			return &api.Failure{Trouble: api.Flaky, Request: "POST " + akkomaConfig, Detail: fmt.Sprintf(
				"the change to %s was not kept; database_config_whitelist must allow %s", host, simpleKey)}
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
		if host := domain.Normal(name); !list.ruleFor(host).satisfies(s) {
			entries, added = append(entries, newEntry(host, call, p.entries[s])), append(added, host)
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

// newEntry has the form of the others. Its reason never starts with the Call's text:
// Akkoma evaluates a string that starts with "~r" as code, and makes an atom of one
// that starts with ":" (ConfigDB.string_to_elixir_types).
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
		case b.reworded() && !call.Anyones:
			return backend.ErrSuperseded
		default:
			lifted[b.Domain], changed = true, append(changed, b.Domain)
			return nil
		}
	})
	if err != nil {
		return err
	}
	kept := slices.DeleteFunc(p.entries[s], func(term json.RawMessage) bool {
		b := parseEntry(term, s)
		return lifted[b.Domain] && (call.Anyones || !b.reworded())
	})
	if s == accept && len(kept) == 0 {
		return refused(string(call.Op), "without its last entry, the allowlist would let every server in")
	}
	return a.writePolicy(ctx, p, s, kept, changed)
}
