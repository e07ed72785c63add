package control

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"fedigate/internal/logins"
)

// LoginDesk grants and revokes access to the console.
type LoginDesk func(context.Context, logins.Order) (logins.Receipt, error)

type obeyed struct {
	logins.Receipt
	Error string `json:"error,omitempty"`
}

// HandleLogins adds a LoginDesk to what the socket serves.
func HandleLogins(mux *http.ServeMux, obey LoginDesk) {
	mux.HandleFunc("POST /logins", func(w http.ResponseWriter, r *http.Request) {
		var order logins.Order
		var answer obeyed
		err := json.NewDecoder(r.Body).Decode(&order)
		if err == nil {
			answer.Receipt, err = obey(r.Context(), order)
		}
		if err != nil {
			answer.Error = err.Error()
		}
		_ = json.NewEncoder(w).Encode(answer) // the client notices its absence
	})
}

// Logins returns the LoginDesk of the gate behind a Reader, or nil if none is running.
func Logins(r Reader) LoginDesk {
	c, ok := r.(client)
	if !ok {
		return nil
	}
	return func(ctx context.Context, order logins.Order) (logins.Receipt, error) {
		var answer obeyed
		body, _ := json.Marshal(order) // plain fields
		resp, err := c.ask(ctx, http.MethodPost, "/logins", body)
		if err != nil {
			return answer.Receipt, err
		}
		defer resp.Body.Close()
		if err = json.NewDecoder(resp.Body).Decode(&answer); err == nil && answer.Error != "" {
			err = errors.New(answer.Error)
		}
		return answer.Receipt, err
	}
}
