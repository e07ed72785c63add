package e2e

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"fedigate/internal/testing/doubles"
)

// typed runs a command at a terminal on which an answer is typed, and returns all that it printed.
func (g *gate) typed(answer string, args ...string) string {
	keyboard := must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	defer keyboard.Close()
	must(0, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number := must(unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN))
	terminal := must(os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0))
	defer terminal.Close()
	must(keyboard.WriteString(answer + "\n"))
	cmd := g.command(args...)
	cmd.Stdin = terminal
	out, err := cmd.CombinedOutput()
	return fmt.Sprintf("%s%v", out, err)
}

func TestATerminalIsAskedBeforeWhatIsFinal(t *testing.T) {
	t.Parallel()
	b := startOptedIn(t, goToSocial, onSpam("drop ban", "")+noWatching+"[enforce]\nbans_per_hour = 0\n")
	a, first := b.addRemoteAccount("first@a.test", doubles.Account{Stored: true})
	other, second := b.addRemoteAccount("second@a.test", doubles.Account{Stored: true})
	b.expect(dropped, other, post(other, spam))
	for _, command := range [][]string{{"ban", a.ID}, {"actions", "approve", "--all"}, {"scan", "--since", "1d", "--apply"}} {
		contains(t, b.typed("n", command...), "[y/N]", "nothing was done", "exit status 1")
	}
	b.expectSettled("ban waiting")
	b.untouched()
	b.typed("y", "ban", a.ID)
	b.typed("y", "actions", "approve", "--all")
	b.expectNow("both are banned", func() bool { return first.Banned && second.Banned })
}
