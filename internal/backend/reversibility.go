package backend

import (
	"context"
	"time"
)

// LimitedUndo is a Backend whose Remove has Ability.Limited.
type LimitedUndo interface {
	// Reversibility says whether removing a post or a comment now could be undone. The item needs its
	// ID or its URL. The error is ErrUnknown if the server does not have the item.
	Reversibility(ctx context.Context, item Item) (Reversibility, error)
}

// Reversibility says whether one removal could be undone. The zero value means that it could, at any
// time.
type Reversibility struct {
	// WhyFinal says why the removal could not be undone. It is empty if it could.
	WhyFinal string `json:"loss,omitempty"`
	// Until is when the server erases the removed item.
	Until time.Time `json:"until,omitzero"`
}
