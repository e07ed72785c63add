package inspect

import (
	"slices"
	"strings"

	"fedigate/inspect/internal/jsontree"
	"fedigate/inspect/internal/markup"
)

// A role is what servers do with a type.
type role uint8

const (
	roleUnknown role = iota
	rolePost
	roleChat
	roleAccount
	roleGroup
	roleCollection
	roleFeatured
	roleTombstone
	// The roles from here on are those of activities.
	roleCreate
	roleUpdate
	roleAnnounce
	roleAdd
	roleRemove
	roleModerate
	roleRequest
	roleFeatureRequest
	roleFollow
	roleVote
	roleReport
	roleDelete
	roleUndo
	roleAnswer
	roleActivity
)

func roleOf(typeName string) role {
	switch typeName {
	case "Note", "Page", "Article", "Question", "Answer", "Video", "Audio", "Image", "Document", "Event":
		return rolePost
	case "ChatMessage":
		return roleChat
	case "Person", "Service", "Application", "Organization":
		return roleAccount
	case "Group", "Feed": // A Feed is PieFed's bundle of communities.
		return roleGroup
	case "Collection", "OrderedCollection", "CollectionPage", "OrderedCollectionPage":
		return roleCollection
	case "FeaturedCollection":
		return roleFeatured
	case "Tombstone":
		return roleTombstone
	case "Create":
		return roleCreate
	case "Update":
		return roleUpdate
	case "Announce":
		return roleAnnounce
	case "Add":
		return roleAdd
	case "Remove":
		return roleRemove
	case "Block", "Lock", "Warn", "Resolve":
		return roleModerate
	case "QuoteRequest", "ReplyRequest", "LikeRequest", "AnnounceRequest": // All but the first are GoToSocial's.
		return roleRequest
	case "FeatureRequest":
		return roleFeatureRequest
	case "Follow":
		return roleFollow
	case "Like", "Dislike", "EmojiReact", "EmojiReaction":
		return roleVote
	case "Flag":
		return roleReport
	case "Delete":
		return roleDelete
	case "Undo":
		return roleUndo
	case "Accept", "Reject", "TentativeAccept", "TentativeReject":
		return roleAnswer
	case "Move", "Join", "Leave", "Invite", "View", "Read":
		return roleActivity
	}
	return roleUnknown
}

// kind is the Kind of an activity that carries no post.
func (r role) kind() Kind {
	switch r {
	case roleFollow:
		return KindFollow
	case roleVote:
		return KindVote
	case roleReport:
		return KindReport
	case roleDelete:
		return KindDelete
	case roleUndo:
		return KindUndo
	case roleAnswer:
		return KindAnswer
	case roleAnnounce:
		return KindBoost
	default:
		return KindOther
	}
}

func hasRole(types []string, roles ...role) bool {
	return slices.ContainsFunc(types, func(t string) bool { return slices.Contains(roles, roleOf(t)) })
}

func isActivity(types []string) bool {
	return slices.ContainsFunc(types, func(t string) bool { return roleOf(t) >= roleCreate })
}

// typesOf returns the distinct entries of an object's type, which may be an array.
func (r *reader) typesOf(v *node) []string {
	var types []string
	for t := range v.Get("type").All() {
		if t.Kind != jsontree.String || slices.Contains(types, t.Text) {
			continue
		}
		if len(types) == maxTypes {
			r.fail("an object has more than %d types", maxTypes)
			break
		}
		types = append(types, t.Text)
	}
	return types
}

func hasType(v *node, name string) bool {
	for t := range v.Get("type").All() {
		if t.Text == name {
			return true
		}
	}
	return false
}

// appendIDs appends what a property points at: URLs, objects' ids and Links' targets.
func appendIDs(ids []string, property *node) []string {
	switch {
	case property == nil:
	case property.Kind == jsontree.String && property.Text != "":
		return append(ids, property.Text)
	case property.Kind == jsontree.Object:
		return appendIDs(appendIDs(ids, property.Get("id")), property.Get("href"))
	default:
		for i := range property.Children {
			ids = appendIDs(ids, &property.Children[i])
		}
	}
	return ids
}

func firstID(property *node) string {
	if ids := appendIDs(make([]string, 0, 2), property); len(ids) > 0 {
		return ids[0]
	}
	return ""
}

// appendURLs appends the addresses in a property that holds URLs, Links or Images.
func appendURLs(urls []string, property *node) []string {
	for v := range property.All() {
		if target := markup.Target(v.Text); target != "" {
			urls = append(urls, target)
		}
		urls = appendURLs(appendURLs(urls, v.Get("url")), v.Get("href"))
	}
	return urls
}

// isShownKey reports whether some server shows the text under a key.
func isShownKey(key string) bool {
	switch strings.TrimSuffix(key, "Map") {
	case "content", "name", "summary", "source", "preferredUsername", "description", "value",
		"_misskey_content", "_misskey_summary", "_misskey_reaction", "_misskey_followedMessage":
		return true
	}
	return false
}

// showsSomething reports whether an object holds any text or attachment that a server would show.
func showsSomething(v *node) bool {
	for i := range v.Children {
		member := &v.Children[i]
		if key := member.Key; isShownKey(key) || key == "attachment" || key == "oneOf" || key == "anyOf" {
			for leaf := range member.Leaves() {
				if leaf.Text != "" {
					return true
				}
			}
		}
	}
	return false
}

// concatShared returns a followed by b, or only b if they are equal. The result may share memory with
// b, so it must not be changed.
func concatShared(a, b []string) []string {
	if len(a) == 0 || slices.Equal(a, b) {
		return b
	}
	return slices.Concat(a, b)
}

// distinct drops repeats and empty strings from list, in place.
func distinct(list []string) []string {
	var seen map[string]bool
	if len(list) > 16 {
		seen = make(map[string]bool, len(list))
	}
	kept := list[:0]
	for _, s := range list {
		// A short list is searched, which is quicker than making a map.
		isRepeat := seen[s] || (seen == nil && slices.Contains(kept, s))
		if s == "" || isRepeat {
			continue
		}
		kept = append(kept, s)
		if seen != nil {
			seen[s] = true
		}
	}
	if len(kept) == 0 {
		return nil
	}
	return slices.Clip(kept)
}
