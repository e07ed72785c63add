package daemon

import (
	"context"
	"net"
	"net/http"
	"time"

	"fedigate/internal/app/logins"
)

// AdminAddr returns the address of the admin listener, or nil if there is none.
func (d *Daemon) AdminAddr() net.Addr { return d.adminAddr }

// FlushStats writes the console's counts to the store now. The demo needs it, because its clock jumps.
func (d *Daemon) FlushStats(ctx context.Context) error { return d.base.Stats.Flush(ctx) }

func (d *Daemon) console() http.Handler {
	c := d.parts.NewConsole(d.path)
	d.onClose(c.Close)
	return c.Handler()
}

// Admit grants or revokes a moderator's access to the console.
func (d *Daemon) Admit(ctx context.Context, o logins.Order) (logins.Receipt, error) {
	receipt, err := logins.Manager{Store: d.store, Now: d.now}.Execute(ctx, o)
	if err == nil && o.Revoke {
		d.log.Info("console: access revoked", "moderator", o.Name)
	} else if err == nil {
		d.log.Info("console: login link made", "moderator", o.Name)
	}
	return receipt, err
}

// keepTally regularly writes the console's counts to the store, and lets old problems expire.
func (d *Daemon) keepTally() {
	flush := func() {
		if err := d.FlushStats(context.WithoutCancel(d.ctx)); err != nil {
			d.base.Metrics.StoreErrors.Inc()
		}
		d.base.Problems.Standing(d.now())
	}
	d.repeat(d.ctx, 5*time.Second, flush)
	flush()
}
