package lessons

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/spam"
)

// ErrNothingToLearn is the error for an item that cannot become a lesson.
var ErrNothingToLearn = errors.New("it has no post, comment or message with words or links")

// Parse reads the examples in a file, which is one activity, or JSON Lines with "text". They
// have no Sender. skipped counts the lines whose text has no words.
func Parse(file []byte) (examples []Example, skipped int, err error) {
	if json.Valid(file) && bytes.TrimSpace(file)[0] == '[' {
		return nil, 0, errors.New(`it is a JSON array; write one object on each line, like {"text": "..."}`)
	}

	var whole map[string]json.RawMessage
	if json.Unmarshal(file, &whole) != nil {
		return parseLines(bytes.Split(file, []byte("\n")))
	}
	if whole["text"] != nil || whole["type"] == nil && whole["@context"] == nil {
		return parseLines([][]byte{file})
	}

	example, err := FromActivity(file)
	if err != nil {
		return nil, 0, err
	}
	example.Sender = Sender{}
	return []Example{example}, 0, nil
}

// FromActivity returns the Example of the post in an ActivityPub document, as if its actor had signed it.
func FromActivity(doc []byte) (Example, error) {
	delivery, err := inspect.ParseObject(doc)
	if err != nil {
		return Example{}, err
	}
	delivery.SignedBy(inspect.Carrier{ID: delivery.Actor, Host: domain.Of(delivery.Actor), Verified: true})
	example, ok := FromEvents(delivery.Events, "")
	if !ok {
		return Example{}, ErrNothingToLearn
	}
	return example, nil
}

func parseLines(lines [][]byte) (examples []Example, skipped int, err error) {
	for i, line := range lines {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		text, err := parseLine(line)
		if err != nil {
			return nil, 0, fmt.Errorf(`line %d %w; each line must be like {"text": "..."}`, i+1, err)
		}
		if item := (spam.Item{Text: text}); hasText(item) {
			examples = append(examples, Example{Item: item})
		} else {
			skipped++
		}
	}
	if len(examples) == 0 {
		return nil, 0, errors.New("it has no line with a text")
	}
	return examples, skipped, nil
}

// parseLine returns the text in one line. Its error reads well after "line 3".
func parseLine(line []byte) (string, error) {
	// Files that were joined can have a byte-order mark on any line.
	line = bytes.TrimPrefix(line, []byte("\ufeff"))
	var fields struct {
		Text *string `json:"text"`
	}
	err := json.Unmarshal(line, &fields)
	wrongType, isWrongType := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case isWrongType && wrongType.Field == "":
		return "", errors.New("is not a JSON object")
	case isWrongType:
		return "", errors.New(`has a "text" that is not a string`)
	case err != nil:
		return "", fmt.Errorf("is not JSON (%w)", err)
	case fields.Text == nil:
		return "", errors.New(`has no "text"`)
	}
	return *fields.Text, nil
}
