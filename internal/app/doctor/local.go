package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/span"
	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
)

const (
	reload = "`systemctl reload fedigate`, or SIGHUP"
	asRoot = "Run doctor with sudo, or as the gate's user."

	// With less than leastRoom free, the store soon stops taking writes.
	leastRoom, enoughRoom = 16 << 20, 512 << 20
)

func brokenConfig(err error) Finding {
	return found(Failed, "%v", err).mend("Correct it; `fedigate check` lists the mistakes, and `fedigate init` writes a first file. -c names another file, and the service's needs sudo.")
}

func (e *exam) config(context.Context) []Finding {
	if e.configErr != nil {
		return one(brokenConfig(e.configErr))
	}
	all := one(found(OK, "%s: %s", e.path, e.compiled.Summary()))
	for _, w := range e.compiled.Warnings {
		all = append(all, found(Warning, "%s", w.Message).mend("See %s.", w.Pos))
	}
	return all
}

func brokenStore(err error) Finding {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return found(Failed, "%v", err).mend(asRoot)
	case errors.Is(err, store.ErrLocked):
		return found(Failed, "%v", err).mend("Let the other command finish. If it is a gate whose control.sock was deleted, restart it.")
	}
	return found(Failed, "%v", err).mend("Unless that names a remedy, put a backup in the store's place with `fedigate restore --force FILE`.")
}

func (e *exam) data(context.Context) []Finding {
	dir := e.settings.Server.DataDir
	existing := dir
	info, err := os.Stat(existing)
	for errors.Is(err, fs.ErrNotExist) && filepath.Dir(existing) != existing {
		existing = filepath.Dir(existing)
		info, err = os.Stat(existing)
	}
	const writeAndEnter = 3
	var disk syscall.Statfs_t
	switch {
	case errors.Is(err, fs.ErrPermission):
		return one(brokenStore(err))
	case err != nil || !info.IsDir():
		return one(found(Failed, "%s is not a folder", dir).mend("Set server.data_dir to one."))
	case e.storeErr != nil:
		return one(brokenStore(e.storeErr))
	case e.status == nil && syscall.Access(existing, writeAndEnter) != nil:
		return one(found(Failed, "%s cannot be written", existing).mend("Give it to the gate's user, or set server.data_dir to a folder of that user's."))
	}
	if err := syscall.Statfs(existing, &disk); err != nil {
		return one(brokenStore(err))
	}
	return append(one(room(dir, disk.Bavail*uint64(disk.Bsize))), ownership(dir)...)
}

func room(dir string, free uint64) Finding {
	f := found(OK, "%s has %d MB free", dir, free>>20)
	if free >= enoughRoom {
		return f
	}
	f.Status = Warning
	if free < leastRoom {
		f.Status = Failed
	}
	return f.mend("Make room, or lower log.max_entries. On a full disk, what has to be recorded is answered with 503.")
}

// ownership finds what a `serve` or a copy by root leaves behind.
func ownership(dir string) (all []Finding) {
	folder, err := os.Stat(dir)
	records, storeErr := os.Stat(control.StoreDir(dir))
	if err != nil || storeErr != nil {
		return nil
	}
	if records.Mode()&0o077 != 0 && folder.Mode()&0o011 != 0 {
		all = append(all, found(Warning, "other users can enter the store, which holds the gate's key and sessions").mend("chmod 700 %s", control.StoreDir(dir)))
	}
	owner := func(info fs.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }
	if owner(folder) == 0 {
		return all
	}
	_ = filepath.WalkDir(control.StoreDir(dir), func(path string, _ fs.DirEntry, _ error) error { // files come and go
		info, err := os.Lstat(path)
		if err == nil && owner(info) != owner(folder) {
			all = append(all, found(Failed, "%s does not belong to the owner of %s", path, dir).mend("chown -R %d %s", owner(folder), dir))
			return fs.SkipAll
		}
		return nil
	})
	return all
}

func (e *exam) gate(context.Context) []Finding {
	switch {
	case errors.Is(e.statusErr, control.ErrNotRunning):
		return one(found(Failed, "it is not running, so nothing is inspected").mend("Start it: `systemctl enable --now fedigate`, or `fedigate serve`. If it stops again, `journalctl -u fedigate` says why."))
	case errors.Is(e.statusErr, fs.ErrPermission):
		return one(found(Failed, "%v", e.statusErr).mend(asRoot))
	case e.statusErr != nil:
		return one(found(Failed, "it does not give its status: %v", e.statusErr).mend("Restart it."))
	}
	s, wanted := e.status, e.settings.Server
	all := one(found(OK, "fedigate %s has run for %s", s.Version, e.since(s.Started)))
	if s.Observe {
		all = append(all, found(Warning, "it is in observe mode, so nothing is stopped").mend(`Once you agree with `+"`fedigate log`"+`, set mode = "enforce" and reload (%s).`, reload))
	}
	switch {
	case s.Version != buildinfo.Version():
		all = append(all, found(Warning, "this command is fedigate %s", buildinfo.Version()).mend("Restart the gate, so that it runs the same."))
	// A socket's folder is written as seen from where each process was started.
	case filepath.Base(s.Upstream) != filepath.Base(wanted.Upstream), filepath.Base(s.Listen) != filepath.Base(wanted.Listen):
		all = append(all, found(Warning, "it runs between %s and %s, which is not what the file says", s.Listen, s.Upstream).mend("Restart it; a reload keeps those addresses."))
	case s.Observe != wanted.Observe, e.compiled != nil && s.Policy != e.compiled.Summary():
		all = append(all, found(Warning, "the file has changed since the gate read it").mend("Reload it (%s).", reload))
	}
	for _, t := range s.Troubles {
		f := found(Warning, "%s: %s", t.Title, t.Detail).mend("%s", t.Mend)
		if t.Severity == alert.Critical {
			f.Status = Failed
		}
		if f.Mend == "" {
			f.Mend = "See the gate's log."
		}
		all = append(all, f)
	}
	return all
}

func (e *exam) since(t time.Time) string {
	return span.Format(max(e.Now().Sub(t), time.Second).Truncate(time.Second))
}
