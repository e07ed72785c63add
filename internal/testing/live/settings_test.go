package live

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

// settings is the file that FEDIGATE_LIVE names. docs/live-tests.md describes its keys.
type settings struct {
	// Listen is where the receiver's nginx sends requests. The suite listens there.
	Listen string `toml:"listen"`
	// GateToken belongs to the admin account that the gate acts as.
	GateToken   string `toml:"gate_token"`
	SilenceRole string `toml:"silence_role"`
	// ConnectTo is the gate's fetch.connect_to.
	ConnectTo map[string]string `toml:"connect_to"`
	// Destroy allows what the receiver cannot undo.
	Destroy bool `toml:"destroy"`

	Receiver serverSettings `toml:"receiver"`
	Sender   serverSettings `toml:"sender"`

	// folder keeps the gate's store and the suite's notes between runs.
	folder string
}

type serverSettings struct {
	Domain string `toml:"domain"`
	// Upstream is the server's own address, with no nginx and no gate in between.
	Upstream string  `toml:"upstream"`
	Admin    login   `toml:"admin"`
	Users    []login `toml:"users"`
}

type login struct {
	Name  string `toml:"name"`
	Token string `toml:"token"`
}

// burstSize is how many bans, and how many removals, a burst has.
const burstSize = 30

func loadSettings(t *testing.T) settings {
	t.Helper()
	path := os.Getenv("FEDIGATE_LIVE")
	if path == "" {
		t.Skip("FEDIGATE_LIVE names no settings file")
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var s settings
	if err := toml.NewDecoder(file).DisallowUnknownFields().Decode(&s); err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	if s.Listen == "" || s.GateToken == "" || len(s.Receiver.Users) < 2 || len(s.Sender.Users) < 2 {
		t.Fatalf("%s needs listen, gate_token, and two or more users on each server", path)
	}
	s.folder, err = filepath.Abs(strings.TrimSuffix(path, ".toml") + ".state")
	if err == nil {
		err = os.MkdirAll(s.folder, 0o700)
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// secrets lists every token, so that none gets into a recording.
func (s settings) secrets() []string {
	all := []string{s.GateToken}
	for _, server := range []serverSettings{s.Receiver, s.Sender} {
		all = append(all, server.Admin.Token)
		for _, user := range server.Users {
			all = append(all, user.Token)
		}
	}
	return all
}

// gateConfig returns the gate's configuration, without any rule.
func (s settings) gateConfig(listen, upstream string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "[server]\nlisten = %q\nupstream = %q\ndomain = %q\n", listen, upstream, s.Receiver.Domain)
	// Test servers are often debug builds on a busy machine.
	b.WriteString("budget = \"4s\"\n[admin]\nlisten = \"\"\n")
	b.WriteString("[enforce]\nbans_per_hour = 10000\nremovals_per_hour = 10000\ndefederations_per_hour = 1000\n")
	b.WriteString("[strikes]\nladder = []\n")
	fmt.Fprintf(&b, "[backend]\ntoken = \"env:GATE_TOKEN\"\nallow_irreversible = %t\n", s.Destroy)
	if s.SilenceRole != "" {
		fmt.Fprintf(&b, "silence_role = %q\n", s.SilenceRole)
	}
	b.WriteString("[fetch.connect_to]\n")
	for host, address := range s.ConnectTo {
		fmt.Fprintf(&b, "%q = %q\n", host, address)
	}
	return b.String()
}
