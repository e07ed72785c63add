package block

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/publicsuffix"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/fold"
	"fedigate/internal/match/imagehash"
)

const (
	maxValueBytes  = 4000
	maxPhraseBytes = 500
	// maxSketches and maxPictures bound what one Like remembers of a wave.
	maxSketches, maxPictures = 16, 4
)

// New returns a Block of a value that a person typed. The value is literal: no character
// in it has a special meaning. A Like still needs AddText or AddPicture.
func New(kind Kind, value string) (*Block, error) {
	value = strings.TrimSpace(value)
	switch {
	case value == "":
		return nil, fmt.Errorf("the %s is empty", kind)
	case len(value) > maxValueBytes:
		return nil, fmt.Errorf("the %s is longer than %d bytes", kind, maxValueBytes)
	case !utf8.ValidString(value):
		return nil, fmt.Errorf("the %s is not UTF-8", kind)
	}

	var err error
	switch kind {
	case Phrase:
		value, err = normalPhrase(value)
	case Link:
		value, err = normalLink(value)
	case Picture:
		value, err = normalPicture(value)
	case Server:
		value, err = normalDomain(value)
	case Account:
		value, err = normalAccount(value)
	case Like:
	default:
		err = fmt.Errorf("%.40q is not a kind of block", kind)
	}
	if err != nil {
		return nil, err
	}
	return &Block{Kind: kind, Value: value}, nil
}

func normalPhrase(text string) (string, error) {
	text = strings.Join(strings.Fields(text), " ")
	visible := strings.TrimSpace(fold.String(text, fold.Bare))
	switch {
	case len(text) > maxPhraseBytes:
		return "", fmt.Errorf("the phrase is longer than %d bytes: block a part of it, or use `block like`", maxPhraseBytes)
	case strings.ContainsFunc(text, unicode.IsControl):
		return "", errors.New("the phrase has a control character in it")
	case len(visible) < 2:
		return "", fmt.Errorf("the phrase %q is too short: it would stop almost everything", text)
	}
	_, err := match.Words([]string{text})
	return text, err
}

// normalDomain takes a name, or a URL on it.
func normalDomain(text string) (string, error) {
	name := domain.Of(text)
	if name == "" {
		name = domain.Normal(strings.TrimSuffix(strings.TrimLeft(text, "*."), "/"))
	}
	if _, err := netip.ParseAddr(name); err == nil {
		return name, nil
	}
	if !strings.Contains(name, ".") {
		return "", fmt.Errorf("%.80q is not a domain, such as spam.example", text)
	}
	suffix, isOfficial := publicsuffix.PublicSuffix(name)
	if suffix == name && isOfficial {
		return "", fmt.Errorf("%q is the ending of many unrelated domains: name one of them", name)
	}
	return name, nil
}

func normalPicture(text string) (string, error) {
	h, err := imagehash.ParseHash(text)
	if err != nil {
		return "", fmt.Errorf("give the picture's address, or the hash that `fedigate hash` prints: %w", err)
	}
	return h.String(), nil
}

// normalAccount takes an actor's URL or a handle.
func normalAccount(text string) (string, error) {
	if domain.Of(text) != "" {
		return strings.TrimSuffix(text, "/"), nil
	}
	h, ok := identity.ParseHandle(text)
	if !ok {
		return "", fmt.Errorf("%.80q is not an account: give name@server, or the account's URL", text)
	}
	return h.String(), nil
}

// sketchOf reads the title and the body, as a reader sees them.
func sketchOf(c *inspect.Content) (campaign.Sketch, bool) {
	var text string
	for _, renditions := range [][]string{c.Title, c.Body} {
		if len(renditions) > 0 {
			text += renditions[0] + "\n"
		}
	}
	return campaign.NewSketch(text, len(c.Links) > 0)
}

// AddText makes a Like recognise the text of an item. It returns false if the item says
// too little to be told from honest ones.
func (b *Block) AddText(c *inspect.Content) bool {
	sketch, ok := sketchOf(c)
	if !ok || len(b.Sketches) == maxSketches {
		return ok
	}
	for _, known := range b.Sketches {
		if known.IsLike(sketch) {
			return true
		}
	}
	b.Sketches = append(b.Sketches, sketch)
	return true
}

// AddPicture makes a Like recognise a picture. It ignores a flat one.
func (b *Block) AddPicture(p *imagehash.Print) {
	isKnown := NewSet([]*Block{b}).FindPicture(p) != nil
	if !p.Flat() && !isKnown && len(b.Pictures) < maxPictures {
		b.Pictures = append(b.Pictures, p.Hash().String())
	}
}
