package version

import (
	"os"
	"strings"
	"testing"
)

func parse(t testing.TB, s string) Version {
	t.Helper()
	v, err := Parse(s)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// testdata/versions.tsv has real formats with the answers of PHP and go-version.
// Its last column, which is model-labelled, is what an admin means.
func TestPairsCompareAsAnAdminMeans(t *testing.T) {
	raw, err := os.ReadFile("testdata/versions.tsv")
	if err != nil {
		t.Fatal(err)
	}
	rows := strings.Split(strings.TrimSpace(string(raw)), "\n")[1:]
	if len(rows) != 66 {
		t.Fatalf("%d rows, want 66", len(rows))
	}
	for _, row := range rows {
		cells := strings.Split(row, "\t")
		software, a, b, meant := cells[0], cells[1], cells[2], cells[5]
		t.Run(software+" "+a+" is "+meant+" beside "+b, func(t *testing.T) {
			if meant == "unknown" {
				if _, err := Parse(a); err == nil || !strings.Contains(err.Error(), "is not a version") {
					t.Fatalf("error = %v", err)
				}
				return
			}
			va, vb := parse(t, a), parse(t, b)
			words := []string{"older", "same", "newer"}
			if got, back := words[1+va.Compare(vb)], words[1-vb.Compare(va)]; got != meant || back != meant {
				t.Errorf("got %s, and %s the other way round", got, back)
			}
		})
	}
}

func TestOrder(t *testing.T) {
	// Oldest first; the versions of one row are the same.
	ladder := [][]string{
		{"0.19.3-dev", "0.19.3-SNAPSHOT", "0.19.3-develop+soapbox"},
		{"0.19.3-alpha.1"},
		{"0.19.3-beta.2", "0.19.3.beta2", "0.19.3-beta.02", "0.19.3-beta.2-io"},
		{"0.19.3-beta.10"},
		{"0.19.3-rc"},
		{"0.19.3-rc.1", "0.19.3rc1", "0.19.3-RC1", "0.19.3 rc1", "0.19.3.0-rc.1"},
		{"0.19.3-rc.1-5-gabc"},
		{"0.19.3-rc.2"},
		{"0.19.3", " v0.19.3\n", "0.19.3.0", "0.19.3-modified", "0.19.3-peachpie", "0.19.3-rcade", "0.19.3+rc1", "0.19.3-0-gabc-dev"},
		{"0.19.3-4-gabc", "0.19.3-4-gdef-modified"},
		{"0.19.3-12-gabc"},
		{"0.19.3.1"},
		{"0.19.10"},
		{"1-rc1", "1.0.0-rc1"},
		{"1", "1.0", "1.0.0.0", "3.5.3 (compatible; Pixelfed 1.0.0)"},
	}
	for i, row := range ladder {
		for j, other := range ladder {
			for _, a := range row {
				for _, b := range other {
					if got, want := parse(t, a).Compare(parse(t, b)), max(-1, min(1, i-j)); got != want {
						t.Errorf("%q against %q = %d, want %d", a, b, got, want)
					}
				}
			}
		}
	}
}

func TestZeroVersionIsOldest(t *testing.T) {
	var zero Version
	first := parse(t, "0-dev")
	if zero.Compare(first) != -1 || first.Compare(zero) != 1 || zero.Compare(Version{}) != 0 {
		t.Error("the zero Version is not below the lowest that parses")
	}
}

func TestStringIsAsWritten(t *testing.T) {
	if got := parse(t, " 4.2.1+Glitch ").String(); got != "4.2.1+Glitch" {
		t.Errorf("got %q", got)
	}
}

func TestParseErrors(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"a bare commit", "2895f45e8", `"2895f45e8" is not a version such as 0.19.3`},
		{"a word", "latest", `"latest" is not a version`},
		{"a number too large", "99999999999999999999.1", "is not a version"},
		{"endless text", strings.Repeat("1.", 200), "is longer than 256 bytes"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if _, err := Parse(c.text); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("error = %v, want %s", err, c.want)
			}
		})
	}
}

func FuzzCompareIsAnOrder(f *testing.F) {
	f.Add("0.19.3-4-gabc", "0.19.3-rc.1", "0.19.3+glitch")
	f.Add("1.0.0.0", "1-rc", "2.7.2 (compatible; Akkoma 1.0-beta.01.2)")
	f.Fuzz(func(t *testing.T, x, y, z string) {
		a, _ := Parse(x) // an error gives the zero Version, which has its place in the order
		b, _ := Parse(y)
		c, _ := Parse(z)
		if a.Compare(b) != -b.Compare(a) {
			t.Errorf("%q and %q disagree", x, y)
		}
		if a.Compare(b) <= 0 && b.Compare(c) <= 0 && a.Compare(c) > 0 {
			t.Errorf("%q <= %q <= %q, yet the first is above the last", x, y, z)
		}
	})
}
