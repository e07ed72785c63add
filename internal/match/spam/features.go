package spam

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/base/domain"
	"fedigate/internal/match/fold"
)

const (
	// maxText is how many bytes of a text are read: half from its start and half from its end.
	maxText  = 1200
	maxLinks = 4
	// MaxFeatures bounds the features of one item, and so the size of a stored lesson.
	MaxFeatures = 1500

	slotBits = 18
)

// Item is the part of a post that the classifier reads.
type Item struct {
	// Text is the title and the body as a reader sees them, with mentions and URLs.
	Text  string
	Links []string
	// Mentions, Hashtags and Pictures are counts.
	Mentions, Hashtags, Pictures int
}

// Feature is a short hash of one thing that an item has, such as a word. It is stored,
// so the way in which it is computed must not change. Many words share each hash.
type Feature uint32

// featureKind is kept in a Feature, above the bits of its hash.
type featureKind uint32

const (
	wordFeature    featureKind = iota // a word, or two in a row
	lettersFeature                    // a few characters in a row
	shapeFeature                      // a count, a length or a link's domain
	scriptFeature                     // the script that most of its letters are in
)

func newFeature(kind featureKind, text string) Feature {
	// FNV-1a, and then a multiplication that brings all of its bits to the top.
	hash := uint64(14695981039346656037) + uint64(kind)
	for i := range len(text) {
		hash = (hash ^ uint64(text[i])) * 1099511628211
	}
	hash = (hash ^ hash>>32) * 0x9E3779B97F4A7C15
	return Feature(uint64(kind)<<slotBits | hash>>(64-slotBits))
}

func (f Feature) kind() featureKind { return featureKind(f >> slotBits) }

// slot is the place of the feature's weight in a Model.
func (f Feature) slot() uint32 { return uint32(f) & (1<<slotBits - 1) }

// Features returns the distinct features of an item, in order.
func Features(item Item) []Feature {
	e := extractor{features: make([]Feature, 0, 4*min(len(item.Text), maxText)+16)}
	e.read(item)
	slices.Sort(e.features)
	features := slices.Compact(e.features)
	if len(features) > MaxFeatures {
		// Drop runs of letters first. Their order is that of their hashes, so the choice is even.
		firstShape, _ := slices.BinarySearch(features, Feature(shapeFeature<<slotBits))
		features = slices.Delete(features, firstShape-(len(features)-MaxFeatures), firstShape)
	}
	return features
}

// extractor collects the features of one item.
type extractor struct {
	features []Feature
	// sources, if it is not nil, gets the word or the property behind each feature.
	sources map[Feature]string
}

// add adds the feature with the given text. source is what a person is shown for it.
func (e *extractor) add(kind featureKind, text, source string) {
	feature := newFeature(kind, text)
	e.features = append(e.features, feature)
	if e.sources != nil && e.sources[feature] == "" {
		e.sources[feature] = source
	}
}

func (e *extractor) addShape(name string) { e.add(shapeFeature, name, "("+name+")") }

func (e *extractor) read(item Item) {
	text := item.Text
	if len(text) > maxText {
		text = strings.ToValidUTF8(text[:maxText/2]+" "+text[len(text)-maxText/2:], "")
	}
	links := slices.Clone(item.Links[:min(len(item.Links), maxLinks)])
	var prose []string
	for chunk := range strings.FieldsSeq(fold.String(text, fold.Bare)) {
		before, link, after := cutLink(chunk)
		if link != "" && len(links) < maxLinks {
			links = append(links, link)
		}
		for _, part := range [...]string{before, after} {
			if part != "" && part[0] != '@' { // whom it mentions says nothing of the text
				prose = append(prose, part)
			}
		}
	}
	text = strings.Join(prose, " ")
	e.readShape(item, text)
	e.readLinks(links)
	if script := mainScript(text); script != "" {
		e.add(scriptFeature, script, "("+script+" script)")
	}
	e.readWords(strings.Map(lowerAndMaskDigits, text))
}

// lowerAndMaskDigits makes all numbers of one length equal, such as two prices or two phone numbers.
func lowerAndMaskDigits(r rune) rune {
	if unicode.IsDigit(r) {
		return '0'
	}
	return unicode.ToLower(r)
}

// cutLink finds a URL in a text that has no spaces.
func cutLink(chunk string) (before, link, after string) {
	for _, start := range [...]string{"https://", "http://", "www."} {
		at := strings.Index(chunk, start)
		if at < 0 {
			continue
		}
		before, link = chunk[:at], chunk[at:]
		if end := strings.IndexFunc(link, func(r rune) bool { return r >= utf8.RuneSelf }); end >= 0 {
			link, after = link[:end], link[end:]
		}
		if start == "www." {
			link = "http://" + link
		}
		return before, link, after
	}
	return chunk, "", ""
}

// mainScript names the script of most of the letters in text. It is "" if there are none.
func mainScript(text string) string {
	names := [...]string{"Latin", "Han", "Hiragana", "Katakana", "Cyrillic", "Arabic", "Hangul", "Greek", "Hebrew", "Thai", "other"}
	var counts [len(names)]int
	for _, r := range text {
		if !unicode.IsLetter(r) {
			continue
		}
		i := 0
		for r >= utf8.RuneSelf && i < len(names)-1 && !unicode.Is(unicode.Scripts[names[i]], r) {
			i++
		}
		if names[i] == "Hiragana" || names[i] == "Katakana" { // Japanese mixes them with Han
			i = 1
		}
		counts[i]++
	}
	most := slices.Max(counts[:])
	if most == 0 {
		return ""
	}
	return names[slices.Index(counts[:], most)]
}

func (e *extractor) readLinks(links []string) {
	for _, link := range links {
		e.addShape("a link")
		if host := domain.Of(link); host != "" {
			e.addShape("a link to " + domain.Registrable(host))
			e.addShape("a link to ." + host[strings.LastIndexByte(host, '.')+1:])
		}
	}
}

func (e *extractor) readShape(item Item, text string) {
	var length, letters, capitals, digits, longestNumber int
	hasCurrency := false
	for _, r := range text {
		length++
		if unicode.IsDigit(r) {
			digits++
			longestNumber = max(longestNumber, digits)
			continue
		}
		digits = 0
		if unicode.IsLetter(r) {
			letters++
		}
		if unicode.IsUpper(r) {
			capitals++
		}
		hasCurrency = hasCurrency || unicode.Is(unicode.Sc, r)
	}
	e.addShape(fmt.Sprintf("under %d characters", 1<<max(4, bits.Len(uint(length)))))
	// One or two mentions are left out. Most items that moderators see have them, and most
	// others do not, so the model would learn that a mention is spam.
	for name, has := range map[string]bool{
		"3 or more mentions":   item.Mentions >= 3,
		"5 or more hashtags":   item.Hashtags >= 5,
		"a picture":            item.Pictures > 0,
		"a currency sign":      hasCurrency,
		"a long number":        longestNumber >= 5,
		"many capital letters": letters >= 10 && 5*capitals >= letters,
	} {
		if has {
			e.addShape(name)
		}
	}
}

// readWords adds words, pairs of words, and runs of characters. The runs find words that
// are misspelt or joined. In scripts without spaces, pairs of characters stand for words.
func (e *extractor) readWords(text string) {
	previous := ""
	for chunk := range strings.FieldsSeq(text) {
		e.readLetterRuns(chunk)
		for word := range strings.FieldsFuncSeq(chunk, isWordBreak) {
			if first, _ := utf8.DecodeRuneInString(word); fold.ClassOf(first) == fold.Unspaced {
				e.addRuns(wordFeature, word, 2, "")
				previous = ""
				continue
			}
			e.add(wordFeature, word, word)
			if previous != "" {
				pair := previous + " " + word
				e.add(wordFeature, pair, pair)
			}
			previous = word
		}
	}
}

func isWordBreak(r rune) bool { return fold.ClassOf(r) == fold.Other }

func (e *extractor) readLetterRuns(chunk string) {
	source := strings.TrimFunc(chunk, isWordBreak)
	if source == "" {
		source = chunk
	}
	if strings.ContainsFunc(chunk, func(r rune) bool { return fold.ClassOf(r) == fold.Unspaced }) {
		e.addRuns(lettersFeature, chunk, 1, "")
		e.addRuns(lettersFeature, chunk, 3, "")
		return
	}
	padded := " " + chunk + " "
	e.addRuns(lettersFeature, padded, 3, source)
	e.addRuns(lettersFeature, padded, 4, source)
}

// addRuns adds each run of so many characters in text. Without a source, each run is its own.
func (e *extractor) addRuns(kind featureKind, text string, length int, source string) {
	start, count := 0, 0
	for end := 0; end < len(text); {
		_, size := utf8.DecodeRuneInString(text[end:])
		end += size
		count++
		if count > length {
			_, size = utf8.DecodeRuneInString(text[start:])
			start += size
		}
		if count < length {
			continue
		}
		run := text[start:end]
		if source == "" {
			e.add(kind, run, run)
		} else {
			e.add(kind, run, source)
		}
	}
}
