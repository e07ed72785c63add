package match

import (
	"strings"
	"unicode/utf8"

	"fedigate/internal/match/fold"
)

// katakana is one more fold.Class. Japanese has no spaces, but a run of katakana is
// nearly always one word (UAX #29, rule WB13): バカ is not in バカンス.
const katakana = fold.Attached + 1

// katakanaClass and prolongedClass give the backtracking engine the same classes as classAfter.
const (
	katakanaClass  = `[ァ-ヺヽヾㇰ-ㇿｦ-ｯｱ-ﾝ]`
	prolongedClass = `[ーｰﾞﾟ]`
)

// classAfter returns the class of r, given that of the character before it.
func classAfter(before fold.Class, r rune) fold.Class {
	class := fold.ClassOf(r)
	if class != fold.Unspaced {
		return class
	}
	if r == 'ー' || r == 'ｰ' || r == 'ﾞ' || r == 'ﾟ' { // these follow hiragana too
		if before == katakana {
			return katakana
		}
		return class
	}
	if r >= 'ァ' && r <= 'ヺ' || r == 'ヽ' || r == 'ヾ' || r >= 'ㇰ' && r <= 'ㇿ' || r >= 'ｦ' && r <= 'ﾝ' {
		return katakana
	}
	return class
}

// formsWords reports whether a run of characters of this class is one word.
func formsWords(c fold.Class) bool { return c == fold.Letter || c == katakana }

// isBoundary reports whether a word may start or end between two characters. In
// a script without spaces it may do so anywhere, except within a run of katakana.
func isBoundary(before, after fold.Class) bool {
	if after == fold.Attached {
		return false
	}
	return before == fold.Unspaced || after == fold.Unspaced || before != after && (formsWords(before) || formsWords(after))
}

func isHangul(r rune) bool { return r >= '가' && r <= '힣' }

// takesParticle reports whether a listed word ends in two or more Korean syllables.
// One syllable and a particle too often spell another word: 년 and 도 are 년도, "year".
func takesParticle(word string) bool {
	last, size := utf8.DecodeLastRuneInString(word)
	before, _ := utf8.DecodeLastRuneInString(word[:len(word)-size])
	return isHangul(last) && isHangul(before)
}

// Korean writes particles onto the noun. Some have one form after a vowel, and another after a consonant.
const (
	particlesAfterVowel     = "가 는 를 와 로 로서 로써 로부터 나 랑 란 라고 라는 라도 야 다 예요 였다 든"
	particlesAfterConsonant = "이 은 을 과 으로 으로서 으로써 으로부터 이나 이랑 이란 이라고 이라는 이라도 이야 아 이다 이에요 이었다 이든"
	particlesAfterEither    = "의 에 에서 에서부터 에게 에게서 한테 한테서 께 께서 도 만 까지 부터 보다 처럼 만큼 마다 조차 마저 밖에 뿐 하고 입니다"
	// closingParticles may follow another particle.
	closingParticles = "는은도만의요"
	pluralParticle   = "들"
	longestParticles = len("들으로부터는")
)

// endsWord reports whether a Korean word ends at an offset of a delimited text, or has only particles after that.
func endsWord(text string, at int) bool {
	rest := text[at:min(len(text), at+longestParticles+1)]
	end := strings.IndexByte(rest, wordEnd)
	if end < 0 {
		return false
	}
	last, _ := utf8.DecodeLastRuneInString(text[:at])
	rest, plural := strings.CutPrefix(rest[:end], pluralParticle)
	if plural {
		last = '들'
	}
	return rest == "" || isParticle(rest, particlesAfterEither) || isParticle(rest, particlesAfter(last, rest))
}

// particlesAfter returns the forms that can follow a syllable (Unicode §3.12 gives its final consonant).
func particlesAfter(syllable rune, rest string) string {
	const finals, rieul = 28, 8
	final := (syllable - '가') % finals
	if final == 0 || final == rieul && strings.HasPrefix(rest, "로") {
		return particlesAfterVowel
	}
	return particlesAfterConsonant
}

func isParticle(s, particles string) bool {
	for particle := range strings.FieldsSeq(particles) {
		more, ok := strings.CutPrefix(s, particle)
		if ok && (more == "" || utf8.RuneCountInString(more) == 1 && strings.Contains(closingParticles, more)) {
			return true
		}
	}
	return false
}
