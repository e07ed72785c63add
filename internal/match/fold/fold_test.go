package fold

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestDisguisesAreUndone(t *testing.T) {
	for _, tc := range []struct{ name, text, want string }{
		{"fullwidth", "Ｓｐａｍ　１２", "Spam 12"},
		{"maths bold and script", "𝐬𝐩𝐚𝐦 𝓈𝓅𝒶𝓂", "spam spam"},
		{"circled and squared", "ⓢⓟⓐⓜ 🅂🄿🄰🄼", "spam SPAM"},
		{"white on black", "🅢🅟🅐🅜 🆂🅿\uFE0F🅰\uFE0F🅼 ❶", "SPAM SPAM 1"},
		{"parenthesised", "⒮⒫⒜⒨", "spam"},
		{"regional indicators that are no flags", "🇸🇵🇦🇲 🇸\u200B🇪\u200B🇽", "SPAM SEX"},
		{"small capitals", "ꜰʀᴇᴇ ᴍᴏɴᴇʏ", "free money"},
		{"superscripts and ligatures", "ˢᵖᵃᵐ oﬃce", "spam office"},
		{"Cyrillic inside a Latin word", "vіаgrа", "viagra"},
		{"Greek inside a Latin word", "cαsinο", "casino"},
		{"Greek capitals look unlike their small letters", "ΝΥSΕ νisa", "NYSE visa"},
		{"lunate sigma is a c", "ϲasino", "casino"},
		{"Cherokee and Armenian", "ᏚPᎪM mօney", "SPAM money"},
		{"distant look-alikes inside a Latin word", "fяee moпey", "free money"},
		{"two foreign scripts in one word", "сοр", "cop"},
		{"a whole word amid Latin", "call the сор now", "call the cop now"},
		{"a whole word amid styled Latin", "𝐜𝐚𝐥𝐥 сор", "call cop"},
		{"a whole word with a rare letter", "ѕех", "sex"},
		{"a whole domain label", "https://аре.example/", "https://ape.example/"},
		{"a disguised Latin word in Russian prose", "Купите vіаgrа сегодня", "Купите viagra сегодня"},
		{"Latin inside a Russian word", "это спaм", "это спам"},
		{"Greek inside a Russian word", "это сπам", "это спам"},
		{"Latin inside a Greek word", "μεγάλη πρoσφoρά", "μεγαλη προσφορα"},
		{"accents", "Crème brûlée İ", "Creme brulee I"},
		{"strokes", "Łødź", "Lodz"},
		{"zalgo", "s\u0337\u0322\u031Bp\u0489a\u0301\u0316m\u20E3", "spam"},
		{"marks of other scripts on Latin letters", "s\u0E49pa\u094Dm", "spam"},
		{"Arabic stretching and vowel points", "كـــتَاب", "كتاب"},
		{"zero-width characters", "s\u200Bp\u200Da\u2060m\uFEFF\u00AD", "spam"},
		{"direction controls", "s\u202Ap\u2066am", "spam"},
		{"tags and variation selectors", "s\U000E0061p\uFE0Fa\U000E0100m\u034F", "spam"},
		{"odd spaces", "a\u00A0b\u2009c\u2800d\u2028e", "a b c d\ne"},
		{"ideographic stops in a name", "spam。example｡com", "spam.example.com"},
		{"typographic signs", "don’t re‑post", "don't re-post"},
		{"half-width kana", "ｽﾊﾟﾑ", "スパム"},
		{"a dakuten written apart", "スハ\u200B\u309Aム カ゛", "スパム ガ"},
		{"Hangul in jamo", "\u1109\u1173\u1111\u1162\u11B7", "스팸"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if got := String(tc.text, Bare); got != tc.want {
				t.Errorf("got %+q, want %+q", got, tc.want)
			}
		})
	}
}

func TestInnocentTextIsLeftAlone(t *testing.T) {
	for name, text := range map[string]string{
		"ASCII":                        "c0rn rn 1l|\x01",
		"Russian":                      "Не выноси сор из избы, а то хуже будет. Мой сосед СССР помнит.",
		"a Russian word alone":         "сор",
		"Russian twins only":           "а у сороса",
		"Russian with brand names":     "Купил iPhone, а там сор Apple оставила",
		"a Russian word beside a link": "@bob сор https://example.com/page #news",
		"Ukrainian":                    "Її сестра і мати їхали оре поле",
		"Macedonian":                   "ѕид и ѓавол, ќе оди",
		"Greek capitals":               "ΤΟ ΚΑΤΙ ΕΙΝΑΙ ΠΟΛΥ ΚΑΛΟ και το ορο",
		"Japanese":                     "がぎぐ、パピプ。バナナ。OK",
		"Hindi":                        "हिन्दी में किताबें",
		"Thai":                         "ที่นี่มีผู้ใช้",
		"Korean":                       "안녕하세요",
		"Arabic with hamza":            "أهلا ١٢٣",
		"flags and emoji":              "🇺🇸🇩🇪 🇪🇺 🎉",
		"a phrase ligature":            "ﷺ",
		"bytes that are not UTF-8":     "a\xFF\xC3 b",
	} {
		t.Run(name, func(t *testing.T) {
			for _, v := range []View{Accented, Bare} {
				if got := String(text, v); got != text {
					t.Errorf("view %d: got %q", v, got)
				}
			}
		})
	}
}

func TestViewsDiffer(t *testing.T) {
	for _, tc := range []struct{ name, text, accented, bare string }{
		{"accents that compose", "ｃаfe\u0301\u0336", "café", "cafe"},
		{"strokes", "øl", "øl", "ol"},
		{"a word that fits both scripts", "сaхар", "сахар", "caxap"},
		{"a slip amid Russian", "вынеси cор быстро", "вынеси сор быстро", "вынеси сор быстро"},
		{"a Hangul filler", "a\u3164b", "a b", "ab"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if a, b := Views(tc.text); a != tc.accented || b != tc.bare {
				t.Errorf("got %+q and %+q, want %+q and %+q", a, b, tc.accented, tc.bare)
			}
		})
	}
}

func TestSpan(t *testing.T) {
	for _, tc := range []struct{ name, text, folded, want string }{
		{"inside a changed chunk", "é (ｓｐ\u200Bａｍ) x", "spam", "ｓｐ\u200Bａｍ"},
		{"after a changed chunk", "ｘｘ spam é", "spam", "spam"},
		{"in the unchanged tail", "ｘｘ the spam", "spam", "spam"},
		{"across chunks", "a ｂuy it nｏw!", "buy it now", "ｂuy it nｏw"},
		{"with its last accents", "spam\u0301\u0316.", "spam", "spam\u0301\u0316"},
		{"part of a ligature", "oﬃce", "fic", "ﬃc"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			at := strings.Index(String(tc.text, Bare), tc.folded)
			start, end := Span(tc.text, Bare, at, at+len(tc.folded))
			if got := tc.text[start:end]; got != tc.want {
				t.Errorf("got %q, want %q", got, tc.want)
			}
		})
	}
}

func TestTablesHoldWhatTheySay(t *testing.T) {
	c := chars()
	for r, to := range c.toLatin {
		if s := c.of(r).script(); s == noScript || s == latin || to >= utf8.RuneSelf {
			t.Errorf("%q to %q is not from another script to ASCII", r, to)
		}
	}
	for _, s := range []script{cyrillic, greek} {
		for r, to := range c.toNative[s] {
			if r >= utf8.RuneSelf || c.of(to).script() != s {
				t.Errorf("%q to %q is not from ASCII to script %d", r, to, s)
			}
		}
	}
}

func TestEveryIgnorableCharacterGoes(t *testing.T) {
	for r := rune(utf8.RuneSelf); r <= 0xE0FFF; r++ {
		if unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector, unicode.Bidi_Control,
			unicode.Join_Control) {
			if got := String("a"+string(r)+"b", Bare); got != "ab" {
				t.Errorf("%U: got %+q", r, got)
			}
		}
	}
}

func TestClassOf(t *testing.T) {
	for class, members := range map[Class]string{
		Letter: "a_7éя한٣", Unspaced: "字かカーก𠀋", Attached: "\u0301\u00AD\u200D\u0E49", Space: " \n\u00A0\u200B", Other: "-$。🎉\uFFFD",
	} {
		for _, r := range members {
			if got := ClassOf(r); got != class {
				t.Errorf("%U: got %d, want %d", r, got, class)
			}
		}
	}
}

func FuzzString(f *testing.F) {
	for _, seed := range []string{"ｓｐ\u200Bａｍ сор", "🇸🇵🇦🇲。a", "\u0301\u0E49\xFF ㍿", "ｽﾊﾟﾑ\u1161 й"} {
		f.Add(seed, uint(1), uint(4))
	}
	f.Fuzz(func(t *testing.T, s string, a, b uint) {
		accented, bare := Views(s)
		for v, got := range map[View]string{Accented: accented, Bare: bare} {
			if alone := String(s, v); got != alone {
				t.Fatalf("%+q is %+q by Views and %+q by String", s, got, alone)
			}
			if len(got) > 5*len(s) || utf8.ValidString(s) && !utf8.ValidString(got) {
				t.Fatalf("%+q became %+q", s, got)
			}
			if v == Bare && !keepsASCII(s, got) {
				t.Fatalf("%+q lost ASCII: %+q", s, got)
			}
			i, j := int(a%uint(len(got)+1)), int(b%uint(len(got)+1))
			if start, end := Span(s, v, min(i, j), max(i, j)); start < 0 || start > end || end > len(s) {
				t.Fatalf("span %d to %d of %+q", start, end, s)
			}
		}
	})
}

// keepsASCII checks digits and spaces; a letter may join the script of its word.
func keepsASCII(s, folded string) bool {
	for _, r := range s {
		if isDigit(r) || r == ' ' {
			var found bool
			_, folded, found = strings.Cut(folded, string(r))
			if !found {
				return false
			}
		}
	}
	return true
}

func BenchmarkViews(b *testing.B) {
	for _, tc := range []struct{ name, sentence string }{
		{"ascii", "The harbour was quiet this morning, and we walked home. "},
		{"typographic", "The harbour wasn’t busy this morning, and we walked home. "},
		{"french", "Le port était calme ce matin, et nous sommes rentrés à pied. "},
		{"russian", "Утром в порту было тихо, а мы с другом пошли домой. "},
		{"japanese", "今朝の港は静かで、私たちは歩いて帰りました。"},
		{"hostile", "а о 𝐬\u0301\u0316 сaх "},
	} {
		text := strings.Repeat(tc.sentence, 1024/len(tc.sentence)+1)
		b.Run(tc.name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			b.ReportAllocs()
			for b.Loop() {
				Views(text)
			}
		})
	}
}
