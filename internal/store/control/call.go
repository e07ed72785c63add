package control

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
)

// ErrOlderGate means that the running gate does not have the route of a Call.
var ErrOlderGate = errors.New("the running gate is older than this command: restart it")

// Call is a request that the running gate answers. Its value is the path that it is served at.
type Call[In, Out any] string

// answer carries a Call's result, or its error as text.
type answer[Out any] struct {
	Result Out    `json:"result"`
	Error  string `json:"error,omitempty"`
}

// Serve adds the Call's route to mux, and answers it with do.
func (call Call[In, Out]) Serve(mux *http.ServeMux, do func(context.Context, In) (Out, error)) {
	mux.HandleFunc("POST "+string(call), func(w http.ResponseWriter, r *http.Request) {
		var in In
		var a answer[Out]
		err := json.NewDecoder(r.Body).Decode(&in)
		if err == nil {
			a.Result, err = do(r.Context(), in)
		}
		if err != nil {
			a.Error = err.Error()
		}
		_ = json.NewEncoder(w).Encode(a) // the client notices its absence
	})
}

// Via returns a function that makes the Call to the gate behind r. It returns nil if r does not
// read through a running gate.
func (call Call[In, Out]) Via(r Reader) func(context.Context, In) (Out, error) {
	c, ok := r.(client)
	if !ok {
		return nil
	}
	return func(ctx context.Context, in In) (out Out, err error) {
		body, err := json.Marshal(in)
		if err != nil {
			return out, err
		}
		resp, err := c.send(ctx, http.MethodPost, string(call), body)
		if err != nil {
			return out, err
		}
		defer resp.Body.Close()
		if resp.StatusCode == http.StatusNotFound {
			return out, ErrOlderGate
		}
		var a answer[Out]
		err = json.NewDecoder(resp.Body).Decode(&a)
		if err == nil && a.Error != "" {
			err = errors.New(a.Error)
		}
		return a.Result, err
	}
}
