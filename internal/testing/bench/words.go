package main

import (
	"math"
	"math/rand/v2"
	"strings"
	"time"
)

// commonWords come first in the vocabulary, roughly by frequency. They include
// words that spam rules name, as real prose does.
const commonWords = `the of and to a in is I that it for you was with on as have but be they this are not at from or by
	we an my all so if one about just there what out like up more when can your has their will some would been people
	time no do me new how who now get than them only also other because think into good its make know really then well
	year day our work way even much very first see these after most any still over going back want should where here
	world right need could those why something being many same never today things through before great long last home
	little life every always while down around again better best week free money open server post photo morning city
	book game music read write news story thanks love help find look please school house water garden train weather
	coffee project software community release update question answer friend family winter summer market price buy`

const syllables = `ba be bi bo ca ce co cu da de di do fa fe fi ga ge go ha he hi la le li lo ma me mi mo na ne ni no pa pe po
	ra re ri ro sa se si so ta te ti to va ve vi wa we ter ing ion ent ble con pro str and est ous ver man der ful ish ly`

// vocabulary draws words by Zipf's law: English ones, then a long tail of invented ones.
type vocabulary struct {
	words, syllables []string
	common           int
	// created is the time of every comment, so that a comment is the same when it is fetched.
	created time.Time
}

func newVocabulary() *vocabulary {
	const size = 30_000
	v := &vocabulary{words: strings.Fields(commonWords), syllables: strings.Fields(syllables)}
	v.created = time.Now().UTC()
	v.common = len(v.words)
	for rng := seeded(0); len(v.words) < size; {
		v.words = append(v.words, v.invent(rng, 2+rng.IntN(2)))
	}
	return v
}

func seeded(n int) *rand.Rand { return rand.New(rand.NewPCG(uint64(n), 1)) }

func (v *vocabulary) invent(rng *rand.Rand, syllables int) string {
	var word strings.Builder
	for range syllables {
		word.WriteString(v.syllables[rng.IntN(len(v.syllables))])
	}
	return word.String()
}

// spamWord returns a word that is in no post, because it has an x in the middle. It starts like the
// words of posts, so that a search has to follow it for a few letters.
func (v *vocabulary) spamWord(rng *rand.Rand) string {
	return v.invent(rng, 2) + "x" + v.invent(rng, 1+rng.IntN(2))
}

func (v *vocabulary) commonWord(rng *rand.Rand) string { return v.words[rng.IntN(v.common)] }

func (v *vocabulary) word(rng *rand.Rand) string {
	return v.words[int(math.Pow(float64(len(v.words)), rng.Float64()))-1]
}

// prose returns sentences of about size bytes.
func (v *vocabulary) prose(rng *rand.Rand, size int) string {
	var text strings.Builder
	for text.Len() < size {
		first := v.word(rng)
		text.WriteString(strings.ToUpper(first[:1]) + first[1:])
		for range 5 + rng.IntN(10) {
			text.WriteString(" " + v.word(rng))
		}
		text.WriteString([]string{". ", ". ", ", ", "? "}[rng.IntN(4)])
	}
	return strings.TrimSpace(text.String())
}
