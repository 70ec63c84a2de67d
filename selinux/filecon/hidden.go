package filecon

import "github.com/seinit/seinit/selinux/internal/automaton"

// Hidden is a rule that wins for no path.
type Hidden struct {
	Rule Rule
	// By wins on a path that Rule matches; others may hide the rest of it.
	// It is nil if Rule matches no path at all, as when it ends in a slash.
	By *Rule
}

// Hidden returns the rules that can never win, in the order of their lines. Aliases play no part.
// Each one is proved; a rule too intricate to decide within a bounded effort is left out.
func (r *Rules) Hidden() []Hidden {
	var hidden []Hidden
	search := r.machine.Search()
	for _, rule := range r.rules {
		path, verdict := search.Matching(rule.rank)
		if verdict == automaton.Impossible {
			hidden = append(hidden, Hidden{Rule: rule})
		}
		if verdict != automaton.Found {
			continue
		}
		state := r.machine.Feed(r.machine.Start(), path)
		if state.Wins(rule.rank) {
			continue
		}
		if _, verdict := search.Winning(rule.rank); verdict == automaton.Impossible {
			by, _ := r.rule(state.Winner(uint8(rule.Kind)))
			hidden = append(hidden, Hidden{rule, &by})
		}
	}
	return hidden
}
