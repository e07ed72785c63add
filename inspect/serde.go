package inspect

import (
	"fmt"
	"strings"

	"fedigate/inspect/internal/jsontree"
)

// checkShapes refuses what only Lemmy would understand. Its JSON library, serde, takes an
// array for an object, with the members in their declared order, and {"Page": null} for
// the string "Page". No server sends either.
func checkShapes(v *node) error {
	for i := range v.Children {
		child := &v.Children[i]
		if v.Kind == jsontree.Object {
			key := child.Key
			switch {
			case key == "@context":
				continue
			case (key == "type" || key == "mediaType") && isSerdeVariant(child):
				return fmt.Errorf("%q is an object in place of a string", key)
			case child.Kind == jsontree.Array && hidesObject(key, child):
				return fmt.Errorf("%q holds an array in place of an object", key)
			}
		}
		if err := checkShapes(child); err != nil {
			return err
		}
	}
	return nil
}

// hidesObject reports whether Lemmy could take the array under a key, or an array in it, for an object.
func hidesObject(key string, array *node) bool {
	switch key {
	case "object", "items", "orderedItems", "attachment", "attributedTo", "icon", "image", "source":
		if namesType(array) {
			return true
		}
	case "tag": // Its strings are words: Pleroma may well have the hashtag "Image".
	default:
		return false
	}
	for i := range array.Children {
		inner := &array.Children[i]
		if inner.Kind == jsontree.Array && (namesType(inner) || hasString(inner) && key == "tag") {
			return true
		}
	}
	return false
}

// namesType reports whether one of an array's entries is the name of a type. Each of Lemmy's objects
// has a type, whereas an honest array holds only URLs and objects.
func namesType(array *node) bool {
	for i := range array.Children {
		entry := &array.Children[i]
		if isSerdeVariant(entry) {
			entry = &node{Kind: jsontree.String, Text: entry.Children[0].Key}
		}
		if name := entry.Text; roleOf(name) != roleUnknown || name == "Link" || name == "text/markdown" {
			return true
		}
	}
	return false
}

func hasString(array *node) bool {
	for i := range array.Children {
		if array.Children[i].Kind == jsontree.String {
			return true
		}
	}
	return false
}

// isSerdeVariant reports whether v is a name written as an object's only key, with no value.
func isSerdeVariant(v *node) bool {
	if v.Kind != jsontree.Object || len(v.Children) != 1 {
		return false
	}
	only := &v.Children[0]
	return !strings.HasPrefix(only.Key, "@") && only.Text == "" && len(only.Children) == 0
}
