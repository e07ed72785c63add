package domain

import "testing"

func TestOf(t *testing.T) {
	for link, want := range map[string]string{
		"https://A.Example./x": "a.example", "HTTP://a.example:8080": "a.example", "https://bücher.example": "xn--bcher-kva.example",
		"https://good.example@bad.example/": "bad.example", `https://bad.example\@good.example`: "bad.example",
		"https:bad.example":     "bad.example",
		"https://b%61d.example": "bad.example", "https://ｂａｄ。example": "bad.example", "https://b\u00adad.example": "bad.example",
		"https://ba\td.exam\nple/": "bad.example", "https://[2001:DB8::1]:443/": "2001:db8::1", "https://a_b.example?x": "a_b.example",
		"mailto:a@b.example": "", "https://": "", "https://a..example": "", "https://a b.example": "", "a.example": "",
	} {
		if got := Of(link); got != want {
			t.Errorf("Of(%q) = %q, want %q", link, got, want)
		}
	}
}

func TestRegistrable(t *testing.T) {
	for name, want := range map[string]string{"a.b.example.co.uk": "example.co.uk", "localhost": "localhost", "192.0.2.1": "192.0.2.1"} {
		if got := Registrable(name); got != want {
			t.Errorf("Registrable(%q) = %q", name, got)
		}
	}
}

func TestWithin(t *testing.T) {
	for parent, want := range map[string]bool{"a.bad.example": true, "bad.example": true, "example": true,
		"ad.example": false, "x.a.bad.example": false, "": false} {
		if got := Within("a.bad.example", parent); got != want {
			t.Errorf("within %q: %t", parent, got)
		}
	}
}

func FuzzOf(f *testing.F) {
	f.Add("https://user@Bücher.example.:443/x")
	for _, link := range []string{"https://a.example", "https://a.example/@b:c/d", "https://a.example/\t",
		"https:///a.example", "https://1.2.3.4/"} {
		f.Add(link)
	}
	f.Fuzz(func(t *testing.T, link string) {
		if short, long := Of(link), parseHost(link); short != long {
			t.Errorf("the short cut gives %q, not %q", short, long)
		}
		if host := Of(link); Normal(host) != host {
			t.Errorf("%q is not normal", host)
		}
	})
}
