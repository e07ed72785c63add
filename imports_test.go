package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layers lists the project's folders from the lowest to the highest. A package may
// import from its own layer and from lower ones. A folder covers those inside it,
// unless they have an entry of their own. "x/*" means only the folders inside x.
func layers() [][]string {
	return [][]string{
		{"internal/base"},
		{"inspect", "nodeinfo", "proxy"},
		{"internal/match"},
		{"policy"},
		{"internal/store"},
		{"internal/web"},
		{"internal/backend", "enforce/*"}, // the drivers
		{"internal/record"},
		{"internal/config", "notify/*"}, // the channels
		{"internal/facts"},
		{"enforce"},
		{"internal/moderation"},
		{"notify"},
		{"internal/gate"},
		{"internal/app"},
		{"."},
		{"internal/testing", "deploy"},
	}
}

// place returns the entry of layers that covers a package, and its layer, or -1.
func place(pkg string) (entry string, layer int) {
	layer = -1
	for i, folders := range layers() {
		for _, folder := range folders {
			covers := pkg == folder || strings.HasPrefix(pkg, strings.TrimSuffix(folder, "/*")+"/")
			if covers && len(folder) > len(entry) {
				entry, layer = folder, i
			}
		}
	}
	return entry, layer
}

// importGraph gives each package's imports, without those of its tests. The project's
// own packages are named by their folder.
func importGraph(t *testing.T) map[string][]string {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...").Output()
	if err != nil {
		t.Fatal(err)
	}
	graph := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		paths := strings.Fields(strings.ReplaceAll(line, "fedigate/", ""))
		if paths[0] == "fedigate" {
			paths[0] = "."
		}
		graph[paths[0]] = paths[1:]
	}
	return graph
}

func TestImportsRunOneWay(t *testing.T) {
	graph := importGraph(t)
	inUse := map[string]bool{}
	for pkg, imports := range graph {
		entry, layer := place(pkg)
		if layer < 0 {
			t.Errorf("%s is in none of the layers", pkg)
			continue
		}
		inUse[entry] = true
		for _, imported := range imports {
			_, ours := graph[imported]
			if _, other := place(imported); ours && other > layer {
				t.Errorf("%s imports %s, which is in a higher layer", pkg, imported)
			}
		}
	}
	for _, entry := range slices.Concat(layers()...) {
		if !inUse[entry] {
			t.Errorf("the layers name %s, which has no package", entry)
		}
	}
}

// The layers keep these packages from our own store and clients. This test also
// keeps them from HTTP libraries, and keeps test code out of the binary.
func TestPackagesAvoidWhatTheyMustNotUse(t *testing.T) {
	graph := importGraph(t)
	network := []string{"net/http", "github.com/valyala/fasthttp"}
	for start, banned := range map[string][]string{"inspect": network, "nodeinfo": network, "policy": network, ".": {"testing"}} {
		if _, exists := graph[start]; !exists {
			t.Errorf("there is no package %s", start)
		}
		// Only our own packages are followed: publicsuffix, for one, imports net/http for an interface.
		reached := []string{start}
		for i := 0; i < len(reached); i++ {
			for _, imported := range graph[reached[i]] {
				if slices.Contains(banned, imported) {
					t.Errorf("%s reaches %s, through %s", start, imported, reached[i])
				}
				if !slices.Contains(reached, imported) {
					reached = append(reached, imported)
				}
			}
		}
	}
}
