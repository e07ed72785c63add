package lemmy

import (
	"cmp"
	"context"
	"errors"
	"html"
	"net/http"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// ownReply finds the Call's reply among the newest comments of the gate's account, or returns 0. Lemmy
// 1.0's Idempotency-Key cannot do this job, because it refuses to repeat even a request that failed.
func (s *server) ownReply(ctx context.Context, t target) (id, error) {
	me, err := s.ownID(ctx)
	if err != nil {
		return 0, err
	}

	parent := "0"
	if t.Item.Comment {
		parent = t.item.String()
	}

	plain := func(text string) string { return strings.TrimSpace(html.UnescapeString(text)) } // Lemmy 0.18 escapes HTML
	text := plain(truncate(t.Text, maxBody))
	found, err := s.findItem(ctx, me, 1, func(v view) bool {
		c := v.Comment
		below := strings.HasSuffix("."+c.Path, "."+parent+"."+c.ID.String())
		return c.PostID == t.post && below && !c.Deleted && plain(cmp.Or(c.Content, c.Body)) == text
	})
	if errors.Is(err, backend.ErrUnknown) {
		return 0, nil
	}
	return found.Comment.ID, err
}

// postReply posts a staff reply. It is always distinguished, because a comment cannot be pinned.
func (s *server) postReply(ctx context.Context, t target) (backend.Receipt, error) {
	made, err := s.ownReply(ctx, t) // the answer to an earlier try may have been lost
	if err != nil {
		return backend.Receipt{}, err
	}

	text := truncate(t.Text, maxBody)
	if made == 0 {
		f := form{PostID: t.post, Content: text}
		if t.Item.Comment {
			f.ParentID = t.item
		}
		if s.dialect == piefed {
			f.Content, f.Body = "", text
		}
		var answer itemAnswer
		if err := s.call(ctx, request{path: "/comment", form: &f, into: &answer}); err != nil {
			return backend.Receipt{}, err
		}
		made = answer.CommentView.Comment.ID
	}

	if made != 0 {
		r := request{path: "/comment/distinguish", form: &form{CommentID: made, Distinguished: true}}
		if s.dialect == piefed {
			r.method = http.MethodPut
			r.path = "/comment"
			r.form.Body = text
		}
		_ = s.call(ctx, r) // the reply is posted even if this fails
	}
	if made != 0 && t.Draft.Locked && !s.dialect.isV3() {
		lock := target{
			Call: backend.Call{Op: backend.Lock, Item: backend.Item{Comment: true}, Text: "Staff reply"},
			item: made,
		}
		// If locking fails and the Call is tried again, ownReply prevents a second reply.
		_, err := s.setFlag(ctx, lock, true)
		if api.AsFailure(err) != nil && !hasKind(err, api.Refused) {
			return receiptOf(made), err
		}
	}
	return receiptOf(made), nil
}

// delete deletes a comment or a message of the gate's account.
func (s *server) delete(ctx context.Context, path string, f form) error {
	f.Deleted = true
	if s.dialect == v1 {
		return s.call(ctx, request{method: http.MethodDelete, path: path, form: &f})
	}
	return s.post(ctx, path+"/delete", f)
}

func (s *server) deleteReply(ctx context.Context, t target, made []id) (err error) {
	reply := cmp.Or(made...)
	if reply == 0 {
		reply, err = s.ownReply(ctx, t)
		if reply == 0 {
			return cmp.Or(err, backend.ErrAlready)
		}
	}
	err = s.delete(ctx, "/comment", form{CommentID: reply})
	if hasCode(err, "couldnt_update_comment", "couldnt_update") { // the reply is already deleted
		return backend.ErrAlready
	}
	return err
}

func (s *server) sendMessage(ctx context.Context, t target) (backend.Receipt, error) {
	var answer struct {
		View struct {
			Message content `json:"private_message"`
		} `json:"private_message_view"`
	}
	f := form{RecipientID: t.person, Content: truncate(t.Text, maxBody)}
	err := s.call(ctx, request{path: "/private_message", form: &f, into: &answer})
	return receiptOf(answer.View.Message.ID), err
}

func (s *server) deleteMessage(ctx context.Context, made []id) error {
	if len(made) == 0 {
		return refusal("there is no record of which message was sent")
	}
	return s.delete(ctx, "/private_message", form{MessageID: made[0]})
}
