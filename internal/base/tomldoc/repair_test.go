package tomldoc

import (
	"strings"
	"testing"
)

func TestSyntaxErrorsShowTheCorrectedLine(t *testing.T) {
	for line, want := range map[string]string{
		`ban.duration = 7d`:                          `put the value in quotes: ban.duration = "7d"`,
		"refresh = 1h30m # often\r":                  `: refresh = "1h30m"`,
		`when.mentions = >= 5`:                       `: when.mentions = ">= 5"`,
		`when.mentions >= 5`:                         `write "=" after the key: when.mentions = ">= 5"`,
		`when.text == 'a'`:                           `: when.text = 'a'`,
		`name: spam`:                                 `: name = "spam"`,
		`then = drop`:                                `: then = "drop"`,
		`then = [drop, "ban"]`:                       `: then = ["drop", "ban"]`,
		`then = "drop", "ban"`:                       `square brackets: then = ["drop", "ban"]`,
		`when.host = spam.example`:                   `: when.host = "spam.example"`,
		`when.text = spam\.example`:                  `: when.text = 'spam\.example'`,
		`when.text = 'don't'`:                        `needs double quotes: when.text = "don't"`,
		`when.history = { within = 10m, count = 5 }`: `: when.history = { within = "10m", count = 5 }`,
		`enabled = False`:                            `: enabled = false`,
		`when.author.bot = yes`:                      `: when.author.bot = true`,
		"a = 'x'\na = 'y'":                           `in an array, as in ['a', 'b']`,
		`token = 12ab`:                               `; put the value in quotes`,
		`url = https://hooks.example/hunter2`:        `; put the value in quotes`,
	} {
		var report Report
		Parse("c.toml", []byte(line+"\n"), &report)
		if report.Err() == nil || !strings.HasSuffix(report.Err().Error(), want) {
			t.Errorf("%s\ngot  %v\nwant %s", line, report.Err(), want)
		}
	}
}

func FuzzRepairHint(f *testing.F) {
	f.Add(`when.any = [{ a = 1d }, b]`)
	f.Add(`a < "`)
	f.Fuzz(func(t *testing.T, value string) {
		if hint := repairHint("password = hunter2" + value); strings.Contains(hint, "hunter2") {
			t.Errorf("the hint shows a secret: %s", hint)
		}
		repairHint(value)
	})
}
