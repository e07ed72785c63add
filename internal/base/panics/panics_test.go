package panics

import (
	"log/slog"
	"strings"
	"testing"
)

func explode() { panic(strings.Repeat("x", 1000)) }

func TestContain(t *testing.T) {
	var out strings.Builder
	log := slog.New(slog.NewTextHandler(&out, nil))
	if err := Contain(log, "failed", func() {}); err != nil || out.Len() > 0 {
		t.Errorf("without a panic it returned %v and logged %q", err, out.String())
	}

	err := Contain(log, "failed", explode, "job", 7)
	if err == nil || err.Error() != "a bug in the gate: "+strings.Repeat("x", 200) {
		t.Errorf("got %v", err)
	}
	for _, want := range []string{"msg=failed", "job=7", "panics.explode"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the log lacks %q: %s", want, out.String())
		}
	}
}
