package sqlite

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// clause holds the tokens of a column or a constraint.
type clause []string

// find returns the place of a keyword outside any parentheses, or -1.
func (c clause) find(keyword string) int {
	depth := 0
	for i, token := range c {
		depth += nesting(token)
		if depth == 0 && strings.EqualFold(token, keyword) {
			return i
		}
	}
	return -1
}

func nesting(token string) int {
	switch token {
	case "(":
		return 1
	case ")":
		return -1
	}
	return 0
}

func (c clause) word(i int) string {
	if i >= len(c) {
		return ""
	}
	return strings.ToLower(c[i])
}

// clauses cuts CREATE TABLE into what is between its commas, and the words around those.
func clauses(sql string) (inner []clause, outer clause) {
	tokens := regexp.MustCompile(`(?s)--[^\n]*|/\*.*?(?:\*/|$)|(?:'[^']*')+|(?:"[^"]*")+|(?:\x60[^\x60]*\x60)+|\[[^\]]*\]|` +
		`[-+]?[\d.]+[eE][-+]\d+|[-+]?[\w.$[:^ascii:]]+|\S`)
	depth := 0
	for _, token := range tokens.FindAllString(sql, -1) {
		depth += nesting(token)
		switch {
		case strings.HasPrefix(token, "--"), strings.HasPrefix(token, "/*"):
		case depth == 1 && (token == "(" || token == ","):
			inner = append(inner, nil)
		case depth > 0 && inner != nil:
			inner[len(inner)-1] = append(inner[len(inner)-1], token)
		case token != ")":
			outer = append(outer, token)
		}
	}
	return inner, outer
}

// columns reads a CREATE TABLE, or says why the table cannot be read.
func columns(sql string) (all []Column, unread string) {
	inner, outer := clauses(sql)
	if outer.word(1) == "virtual" || outer.find("without") >= 0 {
		return nil, "it is a virtual table, or one without row ids"
	}
	integers := map[string]int{}
	for _, c := range inner {
		key := c.find("primary")
		if slices.Contains([]string{"constraint", "primary", "unique", "check", "foreign", ""}, c.word(0)) {
			if i, ok := integers[unquote(c.word(key+3))]; ok && key >= 0 && c.word(key+4) != "," {
				all[i].isID = true
			}
			continue
		}
		if c.find("as") > 0 {
			return nil, "it has a generated column"
		}
		column := Column{Name: unquote(c.word(0))}
		if c.word(1) == "integer" { // §2.3
			integers[column.Name], column.isID = len(all), key > 0 && c.word(key+2) != "desc"
		}
		if i := c.find("default"); i > 0 {
			column.initial = literal(c[i+1:])
		}
		all = append(all, column)
	}
	return all, ""
}

// literal reads a default. ALTER TABLE takes only constants, and no other is ever needed.
func literal(c clause) Value {
	for c.word(0) == "(" {
		c = c[1:]
	}
	switch c.word(0) {
	case "null", "":
		return Value{}
	case "true":
		return integer(1)
	case "false":
		return integer(0)
	}
	if n, err := strconv.ParseInt(c[0], 10, 64); err == nil {
		return integer(n)
	}
	if f, err := strconv.ParseFloat(c[0], 64); err == nil {
		return float(f)
	}
	return Value{unquote(c[0]), true}
}

func unquote(token string) string {
	if len(token) < 2 || !strings.ContainsAny(token[:1], "'\"`[") {
		return token
	}
	last := token[len(token)-1:]
	return strings.ReplaceAll(token[1:len(token)-1], last+last, last)
}
