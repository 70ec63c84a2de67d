package packages

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/textfile"
)

// firstID starts Debian's range for the accounts of packages. Android's own start at 1000.
const firstID = 100

// declareAccounts returns the text of the tree's accounts, with a line added for each that a package lacks.
// The numbers are kept in the tree, so that files on /data keep their owners whatever is added later.
func declareAccounts(dir string, packages []Package, report *Report) (string, error) {
	file, err := tree.Read(dir, tree.Accounts)
	if err != nil {
		return "", err
	}
	declared, err := tree.ParseAccounts(file)
	if err != nil {
		return "", err
	}
	used, own := usedIDs(dir, declared), ids.In(os.DirFS(dir))
	next := uint32(firstID)
	for _, p := range packages {
		// Users come first, since each brings a group of its name.
		byKind := func(a, b tree.Account) int { return cmp.Compare(b.Kind, a.Kind) }
		for _, account := range slices.SortedStableFunc(slices.Values(p.Accounts), byKind) {
			if account.KnownTo(own) || slices.ContainsFunc(declared, account.MetBy) {
				continue
			}
			for used[next] {
				next++
			}
			account.ID, used[next] = next, true
			declared = append(declared, account)
			report.Accounts = append(report.Accounts, account.String())
			file.Text += account.String() + "  # for " + p.Name + "\n"
		}
	}
	return file.Text, nil
}

// usedIDs returns the numbers that the tree gives to any user or group.
func usedIDs(dir string, declared []tree.Account) map[uint32]bool {
	used := map[uint32]bool{}
	for _, id := range ids.Fixed() {
		used[id] = true
	}
	for _, account := range declared {
		used[account.ID] = true
	}
	for _, name := range []string{"etc/passwd", "etc/group", "system/etc/passwd", "system/etc/group"} {
		f, _ := textfile.Read(filepath.Join(dir, name)) // the build reports one that cannot be read
		for _, line := range f.Lines() {
			if id, err := strconv.ParseUint(strings.Split(line+"::", ":")[2], 10, 32); err == nil {
				used[uint32(id)] = true
			}
		}
	}
	return used
}
