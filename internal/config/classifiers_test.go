package config

import (
	"strings"
	"testing"
)

func compileWithServer(t *testing.T, text string) (*Config, error) {
	const server = "\n[server]\ndomain = 'home.example'\nupstream = 'http://127.0.0.1:1'\n"
	return ReadWith("", "c.toml", []byte(text+server)).Compile(t.Context(), Env{})
}

func TestAClassifiersUsualPathIsAdded(t *testing.T) {
	for _, row := range [][3]string{
		{"json", "http://c.example", "http://c.example"},
		{"rspamd", "http://c.example:11333/", "http://c.example:11333/checkv2"},
		{"openai", "https://c.example", "https://c.example/v1/moderations"},
		{"openai", "https://c.example/ai/v1/", "https://c.example/ai/v1/moderations"},
		{"openai", "https://c.example/own?k=v", "https://c.example/own?k=v"},
	} {
		cfg, err := compileWithServer(t, "[classifier.c]\nformat = '"+row[0]+"'\nurl = '"+row[1]+"'")
		if err != nil {
			t.Fatal(err)
		}
		if got := cfg.Classifiers[0].URL; got != row[2] {
			t.Errorf("%v: got %s", row, got)
		}
	}
}

func TestMistakesWithClassifiersAndOCR(t *testing.T) {
	const table, rule = "[classifier.spam]\nurl = 'http://c.example'\n", "[[rule]]\nname = 'r'\nthen = ['drop']\n"
	for text, want := range map[string]string{
		"[classifier.spam]":                                `needs a "url"`,
		"[classifier]\nurl = 'http://c.example'":           "needs a name",
		"[classifier.spam]\nurl = 'c.example:11333'":       "must be an http or https URL",
		"[classifier.spam]\nurl = 'http://a:b@c.example/'": `use "token"`,
		table + "model = 'm'":                              `does nothing without format = "openai"`,
		table + "format = 'rspamd'\ncategory = 'hate'":     "gives one score",
		table + "format = 'rspam'":                         `did you mean "rspamd"`,
		rule + "when.classifier.spam = '> 80%'":            "no [classifier.spam] is defined",
		table + rule + "when.classifier.spamm = '> 80%'":   `no [classifier.spamm] is defined; did you mean "spam"`,
		table + rule + "when.classifier.spam = '> 0.8'":    "is not a share",
		table + rule + "when.classifier = '> 80%'":         "name one of classifier.spam",
		"[ocr]\nlanguages = ['en']":                        `such as "eng"`,
	} {
		if _, err := compileWithServer(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}

func TestWarningsAboutWhatCannotBeAsked(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for test, want := range map[string]string{
		"when.classifier.spam = '> 80%'": "[classifier.spam] has enabled = false",
		"when.image.text = 'scam'":       "apt install tesseract-ocr tesseract-ocr-eng",
	} {
		cfg, err := compileWithServer(t, "[classifier.spam]\nenabled = false\n[[rule]]\nname = 'r'\nthen = ['drop']\n"+test)
		if err != nil {
			t.Fatal(err)
		}
		if len(cfg.Warnings) != 1 || !strings.Contains(cfg.Warnings[0].Message, want) {
			t.Errorf("%s: the warnings are %v", test, cfg.Warnings)
		}
	}
}
