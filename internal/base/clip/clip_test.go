package clip

import "testing"

func TestClip(t *testing.T) {
	for got, want := range map[string]string{
		Start("abc", 3): "abc", Start("aéb", 2): "a…", End("aéb", 2): "…b", Line("é\n\x1b[2J\u202e'"): `é\n\x1b[2J\u202e'`,
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
