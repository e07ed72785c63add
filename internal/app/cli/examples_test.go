package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(parent *cobra.Command)
	visit = func(parent *cobra.Command) {
		for _, cmd := range parent.Commands() {
			if !strings.Contains(cmd.Example, cmd.CommandPath()) {
				t.Errorf("%q has no example; add one to helpExamples", commandName(cmd))
			}
			visit(cmd)
		}
	}
	visit(new(app).root())
}

func TestEveryExampleIsAValidCommandLine(t *testing.T) {
	shellWord := regexp.MustCompile(`"[^"]*"|\S+`)
	for name, examples := range helpExamples {
		for _, example := range examples {
			beforeRedirection, _, _ := strings.Cut(example, ">")
			cmd, rest, err := new(app).root().Find(shellWord.FindAllString(name+" "+beforeRedirection, -1))
			if err != nil || commandName(cmd) != name {
				t.Errorf("there is no command %q", name)
				continue
			}

			err = cmd.ParseFlags(rest)
			if err == nil {
				err = cmd.ValidateArgs(cmd.Flags().Args())
			}
			if err != nil {
				t.Errorf("fedigate %s %s: %v", name, example, err)
			}
		}
	}
}
