package span

import (
	"strings"
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "250ms": 250 * time.Millisecond, "1h30m": 90 * time.Minute, "1.5h": 90 * time.Minute,
		"2 days": 2 * Day, "1w": 7 * Day, "1y1mo": 395 * Day,
	} {
		if s, err := Parse(text); err != nil || s.Duration() != want {
			t.Errorf("%q: %v, %v", text, s.Duration(), err)
		}
	}
	for text, want := range map[string]string{"": "not a duration", "7": "not a duration", "-1d": "not a duration",
		"1M": "not a duration", "1,5h": "not a duration", "9999y": "longer than"} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestFormat(t *testing.T) {
	for d, want := range map[time.Duration]string{0: "0s", 1500 * time.Millisecond: "1s", 90 * time.Minute: "1h30m",
		7*Day + time.Minute: "7d", -time.Hour: "-1h", 400 * Day: "1y35d"} {
		if got := Format(d); got != want {
			t.Errorf("%v: %q, want %q", d, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1y6mo 2.5d")
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := Parse(text); err == nil && (s.Duration() < 0 || s.After(time.Time{}).Before(time.Time{})) {
			t.Errorf("%q is negative", text)
		}
	})
}
