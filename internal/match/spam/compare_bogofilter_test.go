package spam

import (
	"errors"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// bogofilter returns a filter that runs bogofilter with its built-in settings and some more options.
func bogofilter(t *testing.T, options ...string) filter {
	skipWithout(t, "bogofilter")
	return func(t *testing.T, lessons, unseen []sample) (all []judgement) {
		common := append([]string{"--no-config-file", "-d", t.TempDir(), "-M"}, options...)
		spam := slices.DeleteFunc(slices.Clone(lessons), func(s sample) bool { return !s.Spam })
		honest := slices.DeleteFunc(slices.Clone(lessons), func(s sample) bool { return s.Spam })
		runBogofilter(t, spam, append(common, "-s"))
		runBogofilter(t, honest, append(common, "-n"))

		const defaultSpamCutoff = 0.99
		for line := range strings.Lines(runBogofilter(t, unseen, append(common, "-TT"))) {
			score, err := strconv.ParseFloat(strings.TrimSpace(line), 64)
			if err != nil {
				t.Fatalf("bogofilter printed %q", line)
			}
			all = append(all, judgement{score, score >= defaultSpamCutoff})
		}
		return all
	}
}

// runBogofilter gives the samples to bogofilter as one mailbox, and returns what it prints.
func runBogofilter(t *testing.T, samples []sample, args []string) string {
	var mailbox strings.Builder
	for _, s := range samples {
		mailbox.WriteString("From sender Thu Jan  1 00:00:00 2026\n" + asMail(s) + "\n")
	}
	cmd := exec.CommandContext(t.Context(), "bogofilter", args...)
	cmd.Stdin = strings.NewReader(mailbox.String())
	out, err := cmd.Output()

	exit, hasExited := errors.AsType[*exec.ExitError](err)
	if hasExited && exit.ExitCode() > 2 { // 1 and 2 are verdicts
		t.Fatalf("bogofilter: %v: %s", err, exit.Stderr)
	}
	if err != nil && !hasExited {
		t.Fatal(err)
	}
	return string(out)
}
