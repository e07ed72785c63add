package config

import (
	"regexp"

	"fedigate/internal/base/tomldoc"
)

// OCR is the [ocr] table, which says how the text in pictures is read.
type OCR struct {
	// Languages has Tesseract's names, such as "eng".
	Languages []string
}

func (o *OCR) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{"languages": o.readLanguages})
}

func (o *OCR) readLanguages(n *tomldoc.Node) {
	const maxLanguages = 6 // each adds to the time and memory that a picture takes
	o.Languages = nil
	for _, item := range n.SomeStrings() {
		if !regexp.MustCompile(`^[a-z]{3}(_[a-z]+)*$`).MatchString(item.Value) {
			item.Errorf(`%q is not one of Tesseract's names for a language, such as "eng", "jpn" or "chi_sim"`, item.Value)
		}
		o.Languages = append(o.Languages, item.Value)
	}
	if len(o.Languages) > maxLanguages {
		n.Errorf("can have at most %d languages", maxLanguages)
	}
}
