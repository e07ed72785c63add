// Package block matches items against the blocks that moderators have made. A block stops
// one phrase, link, picture, server or account, or whatever resembles an item.
//
// New checks a value and gives it one spelling. A Set then finds the block that stops an
// item, at a cost that does not grow with the number of blocks. Package blockstore keeps
// the blocks, and package policy tries them after the rules.
package block

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/imagehash"
)

// Kind says what a Block looks for. Its values are stored, and are words of commands.
type Kind string

// The kinds of Block.
const (
	Phrase  Kind = "phrase"
	Link    Kind = "link"
	Picture Kind = "picture"
	Server  Kind = "server"
	Account Kind = "account"
	Like    Kind = "like"
)

// Kinds lists every Kind.
func Kinds() []Kind { return []Kind{Phrase, Link, Picture, Server, Account, Like} }

// Block is one thing that a moderator has blocked. Its JSON form is stored. A Block never
// changes once it is in a Set.
type Block struct {
	Kind Kind `json:"kind"`
	// Value is in the spelling that New gives it. For a Link it is a URL or a whole domain.
	// For a Like it is the id of the item or the wave.
	Value string `json:"value"`
	// Label tells people what the Value stands for: an account's handle, a picture's
	// address, or the start of a public item.
	Label string `json:"label,omitempty"`
	// Hold is set if items are held for review. Otherwise they are dropped.
	Hold bool `json:"hold,omitempty"`

	By     string    `json:"by"`
	Reason string    `json:"reason,omitempty"`
	Time   time.Time `json:"time"`
	// Until is zero for ever.
	Until time.Time `json:"until,omitzero"`

	// Sketches and Pictures are what a Like recognises. Pictures holds hashes.
	Sketches []campaign.Sketch `json:"sketches,omitempty"`
	Pictures []string          `json:"pictures,omitempty"`
}

const namePrefix = "block:"

// Name identifies a Block, such as "block:phrase:3fa9c2d1e07b". Decisions list it where they
// would list a rule's name. Blocking the same value again gives the same Name.
func (b *Block) Name() string {
	value := b.Value
	if b.Kind == Phrase || b.Kind == Account {
		value = strings.ToLower(value)
	}
	sum := sha256.Sum256([]byte(value))
	return namePrefix + string(b.Kind) + ":" + hex.EncodeToString(sum[:6])
}

// IsName reports whether a name in a decision is that of a Block, and not that of a rule.
func IsName(name string) bool {
	return strings.HasPrefix(name, namePrefix) && strings.Count(name, ":") == 2
}

// Family returns a Block's name without its last part, and a rule's name as it is.
// It keeps the labels of metrics few.
func Family(name string) string {
	if !IsName(name) {
		return name
	}
	return name[:strings.LastIndexByte(name, ':')]
}

// Verdict returns "hold" or "drop".
func (b *Block) Verdict() string {
	if b.Hold {
		return "hold"
	}
	return "drop"
}

// IsDomain reports whether b blocks every link to a domain.
func (b *Block) IsDomain() bool { return b.Kind == Link && !strings.Contains(b.Value, "://") }

// String says what is blocked, in words that can follow "blocked".
func (b *Block) String() string {
	const maxShown = 200
	value := clip.Start(b.Value, maxShown)
	switch b.Kind {
	case Phrase:
		return `the phrase "` + value + `"`
	case Link:
		if b.IsDomain() {
			return "all links to " + value
		}
		return "the link " + value
	case Picture:
		if h, err := imagehash.ParseHash(b.Value); err == nil {
			value = h.Short()
		}
		return "the picture " + value
	case Account:
		return "the account " + cmp.Or(b.Label, value)
	case Like:
		return "anything like " + value
	default:
		return fmt.Sprintf("the %s %s", b.Kind, value)
	}
}
