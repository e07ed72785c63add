package match

import (
	"regexp/syntax"
	"unicode/utf8"

	"fedigate/internal/match/fold"
)

// pikeVM runs a program of package syntax with Unicode word boundaries. In
// package regexp they are ASCII only, so that \bспам\b never matches and \bcaf\b
// matches "café". It is a Pike machine, linear in the text, and is used only when
// the regex has \b or \B and the text is not ASCII.
type pikeVM struct {
	prog  *syntax.Prog
	added []int // for each instruction, the last step that queued it
	step  int
	holds syntax.EmptyOp // the assertions that are true at this step
}

// thread is a partial match. Earlier threads have priority.
type thread struct {
	pc    uint32
	start int
}

func compilePikeVM(expr string) (finder, error) {
	tree, err := syntax.Parse(expr, syntaxFlags)
	if err != nil {
		return nil, syntaxError(err)
	}
	prog, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return nil, syntaxError(err)
	}
	return func(s string) []int {
		w := pikeVM{prog: prog, added: make([]int, len(prog.Inst))}
		return w.find(s)
	}, nil
}

// find returns the bounds of the leftmost match, or nil.
func (w *pikeVM) find(s string) (found []int) {
	var waiting, ready []thread
	previous, before := rune(-1), fold.Other
	for i := 0; ; {
		r, size := utf8.DecodeRuneInString(s[i:])
		if size == 0 {
			r = -1
		}
		class := classAfter(before, r)
		w.advance(previous, r, isBoundary(before, class))
		if found == nil {
			waiting = append(waiting, thread{uint32(w.prog.Start), i})
		}
		ready = ready[:0]
		for _, t := range waiting {
			ready = w.follow(ready, t)
		}
		waiting = waiting[:0]
		for _, t := range ready {
			inst := &w.prog.Inst[t.pc]
			if inst.Op == syntax.InstMatch {
				found = append(found[:0], t.start, i)
				break
			}
			if size > 0 && inst.MatchRune(r) {
				waiting = append(waiting, thread{inst.Out, t.start})
			}
		}
		if size == 0 || found != nil && len(waiting) == 0 {
			return found
		}
		if class != fold.Attached {
			before = class
		}
		previous, i = r, i+size
	}
}

// advance starts the step between two characters, and works out which assertions hold there.
func (w *pikeVM) advance(previous, next rune, boundary bool) {
	w.step++
	w.holds = syntax.EmptyOpContext(previous, next) &^ (syntax.EmptyWordBoundary | syntax.EmptyNoWordBoundary)
	if boundary {
		w.holds |= syntax.EmptyWordBoundary
	} else {
		w.holds |= syntax.EmptyNoWordBoundary
	}
}

// follow queues the instructions that t reaches without reading a character.
func (w *pikeVM) follow(queue []thread, t thread) []thread {
	for w.added[t.pc] != w.step {
		w.added[t.pc] = w.step
		inst := &w.prog.Inst[t.pc]
		switch inst.Op {
		case syntax.InstFail:
		case syntax.InstAlt, syntax.InstAltMatch:
			queue = w.follow(queue, thread{inst.Out, t.start})
			t.pc = inst.Arg
		case syntax.InstEmptyWidth:
			if syntax.EmptyOp(inst.Arg)&^w.holds == 0 {
				t.pc = inst.Out
			}
		case syntax.InstNop, syntax.InstCapture:
			t.pc = inst.Out
		default:
			queue = append(queue, t)
		}
	}
	return queue
}
