package sqlite

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// clause holds the tokens of a column or a constraint.
type clause []string

// find returns the index of a keyword that is outside any parentheses, or -1.
func (c clause) find(keyword string) int {
	depth := 0
	for i, token := range c {
		depth += depthChange(token)
		if depth == 0 && strings.EqualFold(token, keyword) {
			return i
		}
	}
	return -1
}

func depthChange(token string) int {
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

// splitClauses splits a CREATE TABLE into the clauses between its parentheses, and the words outside them.
func splitClauses(sql string) (inner []clause, outer clause) {
	tokens := regexp.MustCompile(`(?s)--[^\n]*|/\*.*?(?:\*/|$)|(?:'[^']*')+|(?:"[^"]*")+|(?:\x60[^\x60]*\x60)+|\[[^\]]*\]|` +
		`[-+]?[\d.]+[eE][-+]\d+|[-+]?[\w.$[:^ascii:]]+|\S`)
	depth := 0
	for _, token := range tokens.FindAllString(sql, -1) {
		depth += depthChange(token)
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

// parseColumns reads a CREATE TABLE, or says why the table cannot be read.
func parseColumns(sql string) (all []Column, skipReason string) {
	inner, outer := splitClauses(sql)
	if outer.word(1) == "virtual" || outer.find("without") >= 0 {
		return nil, "it is a virtual table, or one without row ids"
	}

	integers := map[string]int{}
	for _, c := range inner {
		key := c.find("primary")
		if slices.Contains([]string{"constraint", "primary", "unique", "check", "foreign", ""}, c.word(0)) {
			// PRIMARY KEY (name) on one INTEGER column makes that column the row's id.
			i, isInteger := integers[unquote(c.word(key+3))]
			if isInteger && key >= 0 && c.word(key+4) != "," {
				all[i].isID = true
			}
			continue
		}
		if c.find("as") > 0 {
			return nil, "it has a generated column"
		}
		column := Column{Name: unquote(c.word(0))}
		if c.word(1) == "integer" { // §2.3
			integers[column.Name] = len(all)
			column.isID = key > 0 && c.word(key+2) != "desc"
		}
		if i := c.find("default"); i > 0 {
			column.defaultValue = parseDefault(c[i+1:])
		}
		all = append(all, column)
	}
	return all, ""
}

// parseDefault reads a column's default. Only a column added by ALTER TABLE needs its default,
// and that must be a constant.
func parseDefault(c clause) Value {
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
