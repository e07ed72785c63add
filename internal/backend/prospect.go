package backend

import (
	"context"
	"time"
)

// Limited is a Backend whose Remove has Ability.Limited.
type Limited interface {
	// Prospect says what would come of removing a post or a comment now. The item needs its
	// ID or its URL. It returns ErrUnknown if the server does not have the item.
	Prospect(ctx context.Context, item Item) (Prospect, error)
}

// Prospect says whether one removal could be undone. The zero value means that it could, at any time.
type Prospect struct {
	// Loss says why the removal would be final.
	Loss string `json:"loss,omitempty"`
	// Until is when the server erases the removed item.
	Until time.Time `json:"until,omitzero"`
}
