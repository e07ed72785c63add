package replay

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/store"
	"fedigate/policy"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestPastedRules(t *testing.T) {
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "config.toml")
	const text = "server = { upstream = 'http://127.0.0.1:1', domain = 'home.test' }\nreplay.sample = 500\ncondition.loud.text = '!'\n"
	must(0, os.WriteFile(path, []byte(text), 0o600))
	s, draft := must(store.Memory(time.Now)), config.Read(path)
	defer s.Close()
	sources := must(facts.Open(ctx, must(draft.Settings()), facts.Options{Store: s, Now: time.Now, Log: slog.New(slog.DiscardHandler)}))
	defer sources.Close()
	src := Deps{Store: s, Now: time.Now, Facts: sources}
	running := must(draft.Compile(ctx, sources.Env()))
	var sampler Sampler
	for i := range 2*batchSize + 1 {
		content := inspect.Content{Body: []string{"hi" + strings.Repeat("!", i%2)}, Visibility: inspect.Public}
		ev := inspect.Event{Kind: inspect.KindPost, Content: content}
		d := Delivery{Time: time.Now().Add(-time.Duration(i) * time.Second), Events: []inspect.Event{ev}, Verdict: policy.Forward}
		must(sampler.Add(ctx, s, running.Replay, d))
	}

	const rule = "[[rule]]\nname = 'r'\nthen = ['hold']\n"
	report := must(Run(ctx, src, running, must(Check(ctx, src, running, path, []byte(rule+"when.is = 'loud'"))), Options{}))
	if report.Deliveries != 2*batchSize+1 || report.Changed != batchSize {
		t.Errorf("the report is %+v", report)
	}
	for text, want := range map[string]string{
		rule + "when.is = 'lod'":                       `draft:4: `,
		rule + "when.image.like = { file = 'a.png' }":  "a pasted rule cannot read a file",
		"[[test]]\nfile = 'config.toml'\nexpect = 'x'": "a pasted rule cannot read a file",
		"include = ['config.toml']":                    `unknown key "include"`,
		"list.x.url = 'https://a.test/'":               `unknown key "list"`,
		rule + rule:                                    "is also the name of the rule",
		"[[rule":                                       "draft:1: ",
	} {
		if _, err := Check(ctx, src, running, path, []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
