package fold

// Each table is a list of groups: a plain character, then those that look like it.
// The rarer entries come from confusables.txt 13.0.0 (UTS #39), © 2020 Unicode,
// Inc., used under https://www.unicode.org/license.txt.

// smallCapitals are Latin letters that serve only as a font.
const smallCapitals = "aᴀ bʙ cᴄ dᴅ eᴇ fꜰ gɡɢ hʜ iɪ jᴊ kĸᴋ lʟ mᴍ nɴ oᴏ pᴘ qꞯ rʀ sꜱ tᴛ uᴜ vᴠ wᴡ " +
	"yʏ zᴢ"

// punctuation holds what keyboards and typesetters use in place of ASCII punctuation.
const punctuation = "'‘’‛ʼ´′ \"“”‟„ -‐‑‒–—―−⁃ /⁄∕⧸ :∶꞉ .ꓸ"

// stroked letters carry an accent that Unicode does not decompose.
const stroked = "AȺ aɑⱥ BƁɃꞴ bƀɓ CƇȻ cƈȼ DÐĐƉƊ dðđɖɗ EƐɆ eɇɛꬲ FƑꞘ fƒẝꞙꬵ GƓǤ gƍǥɠᶃ HĦ hħɦɧ " +
	"IƖƗ iıɨɩ JɈꞲ jȷɉʝ KƘ kƙ LŁȽⱢ lłƚɫɭ MⱮ mɱ NŊƝ nŋƞɲɳ OØƟ oøɵᴑꬽ PƤⱣ pƥᵽ qɋʠ " +
	"RƦɌⱤ rɍɽɾꭇꭈ sȿʂ TŦƬƮȾ tŧƫƭʈ UɄ uʉꞟꭎꭒ VƲ vʋ wɯⱳ XꞳ YƳɎ yƴɏɣᶌỿꭚ ZƵȤ zƶȥʐʑ"

// homoglyphs are letters of other scripts that most fonts draw like Latin ones.
const homoglyphs = "AΑАᎪᗅꓮ aαа BΒВᏴᗷꓐ bᏏᑲᖯ CϹСᏟⲤꓚ cϲсⲥꮯ DᎠᗞᗪꓓ dԁᏧᑯꓒ EΕЕᎬⴹꓰ eе Fᖴꓝ fք GᏀᏳꓖ gց " +
	"HΗНᎻᕼⲎꓧ hһհᏂ IΙІӀⲒⵏꓲ iιіᎥꭵ JͿЈᎫᒍꓙ jϳј KΚКᏦⲔꓗ LᏞᒪⳐꓡ lӏ MΜМᎷᗰⲘꓟ NΝⲚꓠ nոռ " +
	"OΟОՕⲞⵔꓳ oοоօⲟ PΡРᏢᑭⲢꓑ pρрⲣ QԚⵕ qԛգզ RᎡᏒᖇꓣ rⲅꮁ SЅՏᏕᏚꓢ sѕꮪ TΤТᎢⲦꓔ UՍᑌꓴ uυս " +
	"VѴᏙᐯⴸꓦ vνѵꮩ WԜᎳᏔꓪ wԝաꮃ XΧХⲬⵝꓫ xхᕁᕽ YΥУҮᎩᎽⲨꓬ yуү ZΖᏃꓜ zꮓ"

// nearHomoglyphs only resemble a Latin letter, so a word of them alone is left as it is.
const nearHomoglyphs = "AΔΛД aд bβЬвъь cς dδ EΣЄ eεэєҽ FϜ GԌ hнђћ iꙇ kκк MϺ mм NИП nηπп oσө RЯ " +
	"rгяᴦ tτт uμиц WШ wωшщѡ xχж yγ"

// toCyrillic and toGreek give the letter that a Latin one stands for inside a
// word of that script.
const (
	toCyrillic = "АA аa ВB ьb СC сc ЕE еe НH ІI іi ЈJ јj КK кk МM мm пn ОO оo РP рp гr ТT тt иu ХX хx УY уy"
	toGreek    = "ΑA αa ΒB ΕE εe ΗH ΙI ιi ΚK κk ΜM ΝN ηn ΟO οo ΡP ρp ΤT τt υu νv ωw ΧX χx ΥY γy ΖZ"
)

// rareHomoglyphs are homoglyphs that hardly occur in the prose of their own script.
const rareHomoglyphs = "ЅѕԁԚԛԜԝѴѵϹϲͿϳ"
