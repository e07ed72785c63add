package campaign

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
)

// stockWords are what strangers write alike by chance: function words, greetings,
// thanks, condolences and announcements. They are in lower case and without
// accents or apostrophes, as the reader leaves them.
const stockWords = `
a about again all also always am an and any are as at be been being both but by can could did do does dont
even ever every for from had has have he her here him his how i id if ill im in into is it its ive just
many may me more most much my no not now of oh ok on one or our ours out over same she should so some such than that
thats the their them then there these they this those to too up us very was we well were what when where which
who why will with would yes yet you youre your yours
afternoon agree ahead amazing anniversary appreciate awesome beautiful best better birthday blessed celebrate
celebrates celebrating christmas condolences congrats congratulations day days dear easter evening everybody
everyone exactly family fantastic fediverse feel filled fixed folks follow friday friend friends full glad good
great halloween happiness happy health healthy hear hello help helpful helps hey hi holiday holidays hope hugs joy
kind know like look looks loss lot love loved lovely mastodon merry monday morning needed new nice night ones peace
peaceful please prosperous really recovery rest returns safe saturday sending sense share sharing soon sorry speedy
sunday thank thanks thanksgiving think thoughts thursday time today tuesday wednesday week weekend welcome wish
wishes wishing wonderful worked works world year years
article blog chapter come episode going latest listening live photo playing podcast post posted published stream
streaming twitch video watch

aber alle allen alles auch auf aus bin das dass dein deine dem den der des dich die dir du ein eine einen es euch
eure euren fur hat ich ihr ins ist mit nicht noch sehr sie und uns von wir zu zum zusammen
abend dank danke familie frohe frohes geburtstag gesundes gluckwunsch gute guten herzlichen jahr liebe lieben morgen
nacht neue neues rutsch schone schonen schones start tag vielen weihnachten woche wochenende wunsche

au avec ce cest dans de du en est et je jai la le les mes ne nous pas pour que qui sur ta tes ton tous tout toutes
tres un une vos votre vous
annee anniversaire beaucoup belle bon bonjour bonne bonnes fetes journee joyeux meilleurs merci monde noel nuit
sante souhaite vœux

al com como con da del e el em las lo los mi muito muy nao o os para por se su te toda todas todos tu um uma una voce y
ano boa bom buen buena buenas buenos cumpleanos deseo dia dias familia felices feliz gracias muchas natal navidad
noches noite novo nuevo obrigada obrigado prospero semana tardes

anno auguri buon buona buongiorno che di grazie il natale non per tutti
allemaal bedankt een fijne gelukkig goedemorgen het iedereen nieuwjaar van voor

а в вам вас все всем всех всім з за и і к как на не с что это я
большое году годом дня днем доброе доброго желаю здоровья новом новым поздравляю ранку рождения спасибо счастья
утро хорошего
`

// stockPhrases are the same in scripts without spaces.
const stockPhrases = `
あけましておめでとう 明けましておめでとう おめでとう ありがとう おはよう こんにちは こんばんは おやすみ ございます
ございました よろしく 宜しく お願い いたします 致します 申し上げます 今年 本年 昨年 旧年中 来年 新年 今日 本日 一日 今週
お疲れ様 お世話 お誕生日 誕生日 皆さん 皆様 頑張 良いお年 素敵 一年 大変 フォロー メリークリスマス ご冥福 お祈り 配信 更新
大家 各位 朋友 快乐 快樂 生日 春节 春節 中秋 圣诞 聖誕 早上好 早安 晚安 谢谢 謝謝 感谢 感謝 分享 祝 万事如意 萬事如意
身体健康 身體健康 恭喜发财 恭喜發財 心想事成 阖家幸福 今天 我们 我們 的
สวัสดี ปีใหม่ ตอนเช้า ขอบคุณ ทุกคน สุขสันต์วันเกิด ขอให้ มีความสุข ครับ ค่ะ
`

// greetingWords are those of stockWords that make a short text small talk.
const greetingWords = `
afternoon agree anniversary appreciate birthday christmas condolences congrats congratulations easter evening exactly
friday halloween happy hello hey hi holidays hugs merry monday morning night oh ok recovery sorry thank thanks
thanksgiving weekend welcome wishes wishing yes
abend dank danke frohe frohes geburtstag gluckwunsch gute guten rutsch schones
anniversaire bon bonjour bonne bonnes joyeux merci
boa bom buen buena buenas buenos felices feliz gracias obrigada obrigado
auguri buon buona buongiorno grazie bedankt fijne gelukkig goedemorgen
годом доброе доброго поздравляю рождения спасибо
`

// neutralPhrases are those of stockPhrases that are no greeting.
const neutralPhrases = "今年 今日 本日 一日 今週 大変 フォロー 配信 更新 朋友 分享 今天 我们 我們 的 ครับ ค่ะ"

type stockList struct {
	// words is true for a greeting, and false for the other stock words.
	words   map[string]bool
	phrases map[rune][]string // by first character, longest first
}

var stock = sync.OnceValue(func() *stockList {
	l := &stockList{words: map[string]bool{}, phrases: map[rune][]string{}}
	for w := range strings.FieldsSeq(stockWords) {
		l.words[w] = false
	}
	for w := range strings.FieldsSeq(greetingWords) {
		l.words[w] = true
	}
	phrases := strings.Fields(stockPhrases)
	slices.SortFunc(phrases, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	for _, p := range phrases {
		first, _ := utf8.DecodeRuneInString(p)
		l.phrases[first] = append(l.phrases[first], p)
	}
	return l
})

// phraseAt returns the phrase with which s starts, or "". Its first character is c.
func (l *stockList) phraseAt(c rune, s string) string {
	for _, p := range l.phrases[c] {
		if strings.HasPrefix(s, p) {
			return p
		}
	}
	return ""
}
