package channels

import (
	"context"
	"log/slog"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
)

type logSetup struct{}

func (logSetup) Keys(func(*tomldoc.Node) (string, bool)) tomldoc.Keys { return nil }

func (logSetup) Check(*tomldoc.Node) {}

func (logSetup) Open(env alert.Env) ([]alert.Destination, error) {
	return []alert.Destination{{Name: "log", Channel: logChannel{env.Log}}}, nil
}

type logChannel struct{ log *slog.Logger }

func (c logChannel) Send(ctx context.Context, m alert.Message) (string, error) {
	lines := make([]string, len(m.Lines))
	for i, line := range m.Lines {
		for _, s := range line {
			lines[i] += s.Text
			if s.Style == alert.Link {
				lines[i] += " <" + s.URL + ">"
			}
		}
	}
	level := slog.LevelWarn
	if m.Severity == alert.Critical {
		level = slog.LevelError
	}
	c.log.Log(ctx, level, "alert", "severity", m.Severity, "title", m.Title, "text", strings.Join(lines, " | "))
	return "", nil
}
