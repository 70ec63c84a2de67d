package policy

import (
	"context"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/textfile"
)

// violationFormat takes a neverallow's keyword and place, and an example of what a rule grants against it.
const violationFormat = "the %s at %s forbids: %s"

// checkNeverallows checks the policy that has just been compiled without them.
func (b *builder) checkNeverallows(ctx context.Context, e expanded) error {
	rules, err := b.built.Rules()
	if err != nil {
		return err
	}
	verdict := rules.Check()
	var problems textfile.Problems
	var unblamed []*te.Rule
	for _, breach := range verdict.Broken {
		if len(problems) <= textfile.MaxProblems && !blame(&problems, breach) {
			unblamed = append(unblamed, breach.Neverallow)
		}
	}
	// The compilers judge what the check cannot, and secilc can find a culprit inside a module's macro or block.
	if left := append(verdict.Undecided, unblamed...); len(left) > 0 {
		_, err := b.compileText(ctx, e.with(rules.WithoutNeverallows(e.conf.text, left...)), true)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			problems.Add(left[0].Pos(), err)
		default:
			for _, neverallow := range unblamed {
				problems.Errorf(neverallow.Pos(), "the compiled policy breaks this %s", neverallow.Kind)
			}
		}
	}
	return problems.Err()
}

// blame reports each line that breaks a neverallow once, with one example. It returns false if it finds none.
func blame(problems *textfile.Problems, breach te.Breach) bool {
	blamed := map[textfile.Pos]bool{}
	for culprit, offences := range breach.Culprits() {
		pos := culprit.Pos()
		if blamed[pos] {
			continue
		}
		blamed[pos] = true
		for example := range offences {
			problems.Errorf(pos, violationFormat, breach.Neverallow.Kind, breach.Neverallow.Pos(), example)
			break
		}
	}
	return len(blamed) > 0
}
