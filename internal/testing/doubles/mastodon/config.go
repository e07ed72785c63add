package mastodon

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/testing/doubles"
)

const rejectOption, unlistOption, acceptOption = ":reject", ":federated_timeline_removal", ":accept"

// tuple is a pair in Akkoma's JSON form of Elixir terms.
type tuple struct {
	Tuple [2]any `json:"tuple"`
}

func pair(name string, value any) tuple { return tuple{[2]any{name, value}} }

func (s *server) routeConfig() {
	s.mrfOptions = []tuple{
		pair(":media_removal", []tuple{pair("pictures.test", "Gore")}), pair(":followers_only", []tuple{}),
		pair(":handle_threads", true),
	}
	s.route("GET "+akkomaAdmin+"/config", func(*request) answer {
		policies := []string{"Pleroma.Web.ActivityPub.MRF.SimplePolicy", "Pleroma.Web.ActivityPub.MRF.TagPolicy"}
		return ok(object{"need_reboot": false, "configs": []object{
			{"group": ":pleroma", "key": ":mrf", "value": []tuple{pair(":policies", policies)}},
			{"group": ":phoenix", "key": ":json_library", "value": "Jason"},
			s.simplePolicy(),
		}})
	})
	s.route("POST "+akkomaAdmin+"/config", s.updateConfig)
}

func (s *server) simplePolicy() object {
	lists := map[bool][]tuple{false: {}, true: {}}
	for _, b := range s.Blocks {
		lists[b.Silence] = append(lists[b.Silence], pair(b.Domain, b.Text))
	}
	allowed := []tuple{}
	for _, name := range s.Allowed {
		allowed = append(allowed, pair(name, ""))
	}
	options := append(slices.Clone(s.mrfOptions), pair(acceptOption, allowed), pair(rejectOption, lists[false]),
		pair(unlistOption, lists[true]))
	return object{"group": ":pleroma", "key": ":mrf_simple", "value": options}
}

// updateConfig replaces each option that is sent, and keeps the others (ConfigDB.merge_group).
func (s *server) updateConfig(r *request) answer {
	for _, config := range r.body.Configs {
		if config.Group != ":pleroma" || config.Key != ":mrf_simple" {
			s.Faults = append(s.Faults, "the setting "+config.Key+" was overwritten")
			continue
		}
		for _, option := range config.Value {
			name, _ := option.Tuple[0].(string)
			switch name {
			case acceptOption:
				s.Allowed = nil
				for _, entry := range pairs(option.Tuple[1]) {
					s.Allowed = append(s.Allowed, entry.Tuple[0])
				}
			case rejectOption, unlistOption:
				if !s.replaceBlocks(option.Tuple[1], name == unlistOption) {
					s.Faults = append(s.Faults, name+" is no list of domains and plain reasons")
					return fail(http.StatusInternalServerError, "Internal server error")
				}
			default:
				s.mrfOptions = append(slices.DeleteFunc(s.mrfOptions, func(t tuple) bool { return t.Tuple[0] == name }),
					option)
			}
		}
	}
	return ok(object{"need_reboot": false, "configs": []object{s.simplePolicy()}})
}

// pairs returns nil unless value is a list of pairs of strings.
func pairs(value any) (entries []struct{ Tuple [2]string }) {
	raw, _ := json.Marshal(value) // it was decoded from JSON
	if json.Unmarshal(raw, &entries) != nil {
		return nil
	}
	return entries
}

func (s *server) replaceBlocks(value any, silence bool) bool {
	entries := pairs(value)
	if entries == nil {
		return false
	}

	blocks := filter(s.Blocks, func(b *doubles.Block) bool { return b.Silence != silence })
	for _, entry := range entries {
		name, reason := entry.Tuple[0], entry.Tuple[1]
		// ConfigDB.string_to_elixir_types makes atoms, code and modules of these.
		if slices.ContainsFunc([]string{":", "~r", "Pleroma."}, func(start string) bool {
			return strings.HasPrefix(reason, start)
		}) {
			return false
		}
		b := doubles.Find(s.Blocks, func(b *doubles.Block) bool {
			return b.Domain == name && b.Text == reason && b.Silence == silence
		})
		if b == nil {
			b = &doubles.Block{ID: s.NextID(), Domain: name, Text: reason, Silence: silence}
		}
		blocks = append(blocks, b)
	}

	s.Blocks = blocks
	return true
}
