package e2e

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/doubles"
	misskeydouble "fedigate/internal/testing/doubles/misskey"
)

func TestInitAndDoctorSayThatFederationIsOff(t *testing.T) {
	t.Parallel()
	// Misskey 2025.11.1 answers so after its installation.
	mux := http.NewServeMux()
	mux.Handle("/.well-known/nodeinfo", failing(http.StatusForbidden))
	mux.Handle("/nodeinfo/2.1", standin.Page("application/json", doc{"software": doc{"name": "misskey", "version": "2025.11.1"}}.Bytes()))
	mux.Handle("POST /api/meta", standin.Page("application/json", doc{"federation": "none"}.Bytes()))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	w := newWorld(t, "")
	w.replaceInConfig(w.upstream.URL, server.URL)
	w.diagnose(`upstream failed: set Federation to "All"`)

	must(0, os.Remove(filepath.Join(w.dir, "config.toml")))
	said := w.fails(0, "init", "--domain", ownDomain, "--upstream", server.URL)
	contains(t, said, "Found misskey 2025.11.1", "federation is off", "starter rules for Misskey")
	if strings.Contains(said, "check the domain") {
		t.Errorf("it blames the address:\n%s", said)
	}
}

func TestCheckAndDoctorLookAtTheSilenceRole(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Misskey", "")
	use := func(role string) { b.configure(onSpam("silence", "") + b.table + `silence_role = "` + role + `"`) }

	b.configure(onSpam("silence", "") + b.table)
	contains(t, b.fails(1, "check"), `cannot "silence"`, "backend.silence_role")
	b.diagnose("config failed: backend.silence_role")

	use("Silenced")
	contains(t, b.fails(1, "check"), `"Silenced", which is not the id of a role`)
	b.diagnose("backend failed: not the id of a role")
	b.run("check", "--offline")

	use(misskeydouble.WeakRole)
	contains(t, b.fails(0, "check"), "warning: backend.silence_role does not silence")
	b.diagnose("backend warning: any other role")

	use(doubles.SilenceRole)
	if said := b.fails(0, "check") + b.diagnose("backend ok"); strings.Contains(said, "silence_role") {
		t.Errorf("the right role is faulted:\n%s", said)
	}
}

func TestLiftingABanDoesNotFailOnNotesThatAreGoneForGood(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Misskey", noWatching)
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	b.addItem(doubles.Item{URL: ann.Note("").ID(), Author: account, Stored: true})
	b.run("mod", "ban", ann.ID, "--remove-all", "--yes")
	contains(t, b.run("mod", "unban", ann.ID), "deleted it for good")
	b.expectSettled("ban undone, remove done")
	b.expectNow("the ban is lifted", func() bool { return !account.Banned })
}

func TestRemoveAllSaysThatTheAuthorBlocksTheGate(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Misskey", noWatching)
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true, BlocksBot: true})
	b.addItem(doubles.Item{URL: ann.Note("").ID(), Author: account, Stored: true})
	contains(t, b.run("mod", "ban", ann.ID, "--remove-all", "--yes"), "no posts were removed, as that account blocks")
	b.expectSettled("ban done")
}
