package jsonld

import (
	"math/bits"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"fedigate/inspect/internal/jsontree"
)

const activityStreams = "https://www.w3.org/ns/activitystreams"

// standardTerms are those that the ActivityStreams context defines.
const standardTerms = `
	Accept Activity Add Announce Application Arrive Article Audio Block Collection CollectionPage Create Delete
	Dislike Document Event Flag Follow Group Ignore Image Invite Join Leave Like Link Listen Mention Move Note
	Object Offer OrderedCollection OrderedCollectionPage Organization Page Person Place Profile Public Question
	Read Reject Relationship Remove Service TentativeAccept TentativeReject Tombstone Travel Undo Update Video View
	accuracy actor alsoKnownAs altitude anyOf attachment attributedTo audience bcc bto cc closed content contentMap
	context current deleted describes duration endTime endpoints first followers following formerType generator
	height href hreflang icon id image inReplyTo inbox instrument items last latitude liked likes location
	longitude mediaType name nameMap next object oneOf orderedItems origin outbox partOf preferredUsername prev
	preview published radius rel relationship replies result sharedInbox shares source startIndex startTime
	streams subject summary summaryMap tag target to totalItems type units updated url width`

// extensionTerms are those that servers add.
const extensionTerms = `
	Answer ChatMessage DataIntegrityProof Emoji EmojiReact EmojiReaction Feed Hashtag PropertyValue QuoteRequest
	AnnounceRequest FeatureRequest FeaturedCollection LikeRequest ReplyRequest
	_misskey_content _misskey_followedMessage _misskey_quote _misskey_reaction _misskey_summary
	atomUri blurhash commentsEnabled conversation created cryptosuite description directMessage emoji featured
	featuredTags formerRepresentations inReplyToAtomUri movedTo owner proof proofPurpose proofValue publicKey
	publicKeyPem quote quoteUri quoteUrl sensitive signature stickied topic value verificationMethod`

type term struct {
	name     string
	standard bool
}

type terms struct {
	// byBit groups the terms by their jsontree.Bit, which is quicker to work out than a hash.
	byBit [64][]term
	// byUpperCase finds a term by its name in upper case. If a type and a property differ only in
	// case, it holds the property.
	byUpperCase map[string]string
}

var vocabulary = sync.OnceValue(func() *terms {
	all := &terms{byUpperCase: map[string]string{}}
	for i, list := range []string{standardTerms, extensionTerms} {
		for name := range strings.FieldsSeq(list) {
			class := bits.TrailingZeros64(jsontree.Bit(name))
			all.byBit[class] = append(all.byBit[class], term{name: name, standard: i == 0})
			all.byUpperCase[strings.ToUpper(name)] = name
		}
	}
	return all
})

func findTerm(name string) (t term, found bool) {
	for _, t := range vocabulary().byBit[bits.TrailingZeros64(jsontree.Bit(name))] {
		if t.name == name {
			return t, true
		}
	}
	return term{}, false
}

// IsTerm reports whether name is a type or a property that servers know.
func IsTerm(name string) bool {
	_, found := findTerm(name)
	return found
}

// Fold returns the term that name spells in any case, or "". Like Go's
// encoding/json it takes "ſ" for "s" and the Kelvin sign for "k".
func Fold(name string) string {
	if IsTerm(name) {
		return name
	}
	capitals := make([]byte, 0, 32)
	for _, r := range name {
		capitals = utf8.AppendRune(capitals, unicode.ToUpper(unicode.ToLower(r)))
	}
	return vocabulary().byUpperCase[string(capitals)]
}

// namespaces lists where the terms come from. Servers disagree on which term
// belongs where, so any term counts in any of them.
var namespaces = [...]string{
	activityStreams + "#", "http://www.w3.org/ns/activitystreams#",
	"http://joinmastodon.org/ns#", "http://ostatus.org#", "http://fedibird.com/ns#",
	"https://misskey-hub.net/ns#", "http://litepub.social/ns#",
	"http://schema.org#", "http://schema.org/", "https://schema.org/",
	"https://join-lemmy.org/ns#", "https://joinpeertube.org/ns#", "https://w3id.org/fep/044f#",
	"https://w3id.org/fep/7aa9#", "https://gotosocial.org/ns#",
}

// termOf returns the term or the keyword that an expanded IRI stands for, or "".
func termOf(iri string) string {
	switch {
	case iri == "@id", iri == "@type":
		return iri[1:]
	case iri == "http://www.w3.org/2006/vcard/ns#bday":
		return "vcard:bday"
	case strings.HasPrefix(iri, "@"):
		return iri
	}
	for _, namespace := range namespaces {
		name, ok := strings.CutPrefix(iri, namespace)
		if ok && IsTerm(name) {
			return name
		}
	}
	return ""
}

// standardIRI returns what the ActivityStreams context makes of name, or "".
func standardIRI(name string) string {
	switch {
	case name == "id", name == "type":
		return "@" + name
	case name == "as":
		return activityStreams + "#"
	case name == "vcard":
		return "http://www.w3.org/2006/vcard/ns#"
	case isStandard(name):
		return activityStreams + "#" + name
	}
	return ""
}

func isStandard(name string) bool {
	t, _ := findTerm(name)
	return t.standard
}

// isLink reports whether a property's strings are IRIs rather than text.
func isLink(property string) bool {
	switch property {
	case "id", "actor", "attributedTo", "object", "target", "instrument", "items", "orderedItems", "inReplyTo",
		"to", "cc", "bto", "bcc", "audience", "url", "href", "icon", "image", "attachment", "quote":
		return true
	}
	return false
}

// isHarmless reports whether a remote context is a published one that gives no
// new name to anything shown.
func isHarmless(url string) bool {
	switch url {
	case "https://w3id.org/security/v1", "https://w3id.org/security/v2", "https://w3id.org/identity/v1",
		"https://w3id.org/security/data-integrity/v1", "https://w3id.org/security/data-integrity/v2",
		"https://w3id.org/security/multikey/v1", "https://www.w3.org/ns/did/v1", "https://www.w3.org/ns/cid/v1",
		"https://purl.archive.org/socialweb/webfinger", "https://purl.archive.org/miscellany",
		"https://gotosocial.org/ns", "https://join-lemmy.org/context.json":
		return true
	}
	return false
}
