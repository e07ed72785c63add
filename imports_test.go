package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestImportsRunOneWay(t *testing.T) {
	pure := []string{"net/http", "github.com/valyala/fasthttp", "fedigate/internal/store", "fedigate/internal/web/fetch", "fedigate/internal/config"}
	for pkg, banned := range map[string][]string{
		"./inspect":  append([]string{"fedigate/policy"}, pure...),
		"./nodeinfo": append([]string{"fedigate/policy"}, pure...),
		"./policy":   pure,
		"./proxy":    {"fedigate/policy", "fedigate/internal/store", "fedigate/internal/gate"},
		".":          {"testing", "fedigate/internal/testing/testkit"},
	} {
		// What our own packages import: publicsuffix, for one, reaches net/http for an interface.
		out, err := exec.Command("go", "list", "-deps", "-f", `{{if and .Module .Module.Main}}{{join .Imports " "}}{{end}}`, pkg).Output()
		if err != nil {
			t.Fatal(err)
		}
		for _, dep := range strings.Fields(string(out)) {
			if slices.Contains(banned, dep) {
				t.Errorf("%s depends on %s", pkg, dep)
			}
		}
	}
}
