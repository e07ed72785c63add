package lemmy

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

type session struct{ token string }

func (s *session) Load(context.Context) string          { return s.token }
func (s *session) Save(_ context.Context, token string) { s.token = token }

func (s *stage) withPassword(name, password string) {
	s.Options.Token, s.Options.Username, s.Options.Password, s.Options.Session = "", name, password, &session{}
	s.Bot = s.Driver.Open(s.Options)
}

func (s *stage) endSessions() { s.edit(func() { clear(s.server.Sessions) }) }

func (s *stage) expectLogins(want int) {
	s.Helper()
	if got := get(s, &s.server.LoginTries); got != want {
		s.Errorf("%d logins, want %d", got, want)
	}
}

func (s *stage) self() error {
	_, err := s.Bot.Self(s.Context())
	return err
}

func TestOneLoginServesAllCallersAndRestarts(t *testing.T) {
	run(t, every, func(s *stage) {
		s.withPassword(doubles.BotName, doubles.BotPassword)
		s.expectLogins(0)
		for round := range 2 {
			s.endSessions()
			var callers sync.WaitGroup
			for range 8 {
				callers.Go(func() {
					if err := s.self(); err != nil {
						s.Error(err)
					}
				})
			}
			callers.Wait()
			s.Bot = s.Driver.Open(s.Options)
			s.expect(s.self(), nil)
			s.expectLogins(round + 1)
		}
	})
}

func TestADeadTokenIsNotTakenForAMissingObject(t *testing.T) {
	run(t, every, func(s *stage) {
		s.withPassword(doubles.BotName, doubles.BotPassword)
		c := s.callOn(backend.Remove, s.Post)
		s.do(s.Human, c)
		s.expect(s.self(), nil)
		s.endSessions()
		s.expect(s.try(c), backend.ErrAlready)
		s.endSessions()
		_, err := s.Bot.Account(s.Context(), s.Stranger, true)
		s.expect(err, nil)
		s.endSessions()
		s.do(s.Human, s.call(backend.Ban))
		s.expect(s.undo(s.call(backend.Ban), backend.Receipt{}), backend.ErrSuperseded)
		s.endSessions()
		s.do(s.Bot, s.call(backend.Message))
	})
}

func TestWrongCredentialsSpareTheLoginRation(t *testing.T) {
	for name, user := range map[string]string{"password": doubles.BotName, "user": "nobody"} {
		t.Run(name, func(t *testing.T) {
			run(t, every, func(s *stage) {
				clock := testkit.NewClock()
				s.Options.Now = clock.Now
				s.withPassword(user, "wrong")
				for range 3 {
					s.expectFailure(s.self(), api.Unauthorized, "/login")
				}
				s.expectLogins(1)
				clock.Advance(loginPause)
				s.expectFailure(s.self(), api.Unauthorized, "/login")
				s.expectLogins(2)
			})
		})
	}
}

func TestTokensThatNeverWorkSpareTheLoginRation(t *testing.T) {
	run(t, every[1:], func(s *stage) {
		s.withPassword(doubles.BotName, doubles.BotPassword)
		set(s, &s.front, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			r.Header.Del("Authorization")
			next.ServeHTTP(w, r)
		})
		for range 4 {
			s.expectFailure(s.self(), api.Unauthorized, "GET ")
		}
		s.expectLogins(2)
	})
}

func TestARationedLoginIsNoWrongPassword(t *testing.T) {
	run(t, every, func(s *stage) {
		s.withPassword(doubles.BotName, doubles.BotPassword)
		s.edit(func() { s.server.Left[double.Logins] = 0 })
		s.expectFailure(s.self(), api.Throttled, "/login")
		s.edit(func() { clear(s.server.Left) })
		s.expect(s.self(), nil)
	})
}

func TestABadTokenIsUnauthorized(t *testing.T) {
	run(t, every, func(s *stage) {
		s.Options.Token = "stale-token"
		s.Bot = s.Driver.Open(s.Options)
		s.expectFailure(s.self(), api.Unauthorized, "GET ")
		s.expectFailure(s.try(s.call(backend.Message)), api.Unauthorized, "POST ")
		s.expectLogins(0)
	})
}

func TestErrorsHoldNoSecret(t *testing.T) {
	run(t, every, func(s *stage) {
		set(s, &s.front, answerWith(http.StatusBadRequest, "cannot read "+doubles.BotToken+" or "+doubles.BotPassword))
		if err := s.self(); err == nil || strings.Contains(err.Error(), doubles.BotToken) {
			s.Errorf("with a token: %v", err)
		}
		s.withPassword(doubles.BotName, doubles.BotPassword)
		if err := s.self(); err == nil || strings.Contains(err.Error(), doubles.BotPassword) {
			s.Errorf("with a password: %v", err)
		}
	})
}
