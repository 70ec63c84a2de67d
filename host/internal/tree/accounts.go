package tree

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/textfile"
)

// maxLines bounds the entries of an accounts file and of an fs_config.
const maxLines = 5000

// AccountKind is the first word of a line of accounts.
type AccountKind string

// The kinds.
const (
	UserAccount  AccountKind = "user"
	GroupAccount AccountKind = "group"
)

// Account is a user or a group that a tree declares.
type Account struct {
	Pos  textfile.Pos
	Kind AccountKind
	Name string
	ID   uint32

	// For a user only. Without a Group it has one of its own name and number.
	Group       string
	Groups      []string
	Home, Shell string
}

var (
	accountName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]{0,31}$`)
	accountPath = regexp.MustCompile(`^/[A-Za-z0-9_./+-]*$`)
)

// IsAccountName reports whether a user or group can have this name.
func IsAccountName(name string) bool { return accountName.MatchString(name) }

// IsAccountPath reports whether a user can have this home or shell.
func IsAccountPath(path string) bool { return accountPath.MatchString(path) }

// String returns a line that declares the account, with its home.
func (a Account) String() string {
	line := fmt.Sprintf("%s %s %d", a.Kind, a.Name, a.ID)
	if a.Home != "" {
		line += " home=" + a.Home
	}
	return line
}

// IsGroup reports whether the line declares a group, by itself or for its user.
func (a Account) IsGroup() bool { return a.Group == "" }

// MetBy reports whether other declares an account of this kind and name.
func (a Account) MetBy(other Account) bool {
	return a.Name == other.Name && (a.Kind == other.Kind || a.Kind == GroupAccount && other.IsGroup())
}

// KnownTo reports whether the table has an account of this kind and name.
func (a Account) KnownTo(table ids.Table) bool {
	lookUp := table.User
	if a.Kind == GroupAccount {
		lookUp = table.Group
	}
	_, err := lookUp(a.Name)
	return err == nil
}

// ParseAccounts reads lines "user NAME UID [OPTION=VALUE...]" and "group NAME GID".
func ParseAccounts(f textfile.File) ([]Account, error) {
	var accounts []Account
	var problems textfile.Problems
	for pos, words := range f.Records(&problems) {
		if len(accounts) == maxLines {
			return nil, pos.Errorf("there may be at most %d accounts", maxLines)
		}
		account, err := parseAccount(words)
		account.Pos = pos
		if err == nil {
			err = account.conflict(accounts)
		}
		problems.Add(pos, err)
		if err == nil {
			accounts = append(accounts, account)
		}
	}
	return accounts, problems.Err()
}

func parseAccount(words []string) (Account, error) {
	a := Account{Kind: AccountKind(words[0])}
	wellFormed := a.Kind == UserAccount && len(words) >= 3 || a.Kind == GroupAccount && len(words) == 3
	if !wellFormed {
		return a, errors.New(`expected "user NAME UID [group=G] [groups=G,...] [home=DIR] [shell=FILE]" ` +
			`or "group NAME GID"`)
	}
	a.Name = words[1]
	if !IsAccountName(a.Name) {
		return a, fmt.Errorf("%.40q cannot be a name: use up to 32 letters, digits and _.-", a.Name)
	}
	id, err := strconv.ParseUint(words[2], 10, 32)
	if err != nil || id == math.MaxUint32 {
		return a, fmt.Errorf("%.40q is not the number of a %s", words[2], a.Kind)
	}
	a.ID = uint32(id)
	for _, option := range words[3:] {
		switch name, value, _ := strings.Cut(option, "="); {
		case name == "group" && IsAccountName(value):
			a.Group = value
		case name == "groups" && value != "":
			a.Groups = strings.Split(value, ",")
		case name == "home" && IsAccountPath(value):
			a.Home = value
		case name == "shell" && IsAccountPath(value):
			a.Shell = value
		default:
			return a, fmt.Errorf("%.80q: expected group=NAME, groups=NAME,..., home=/DIR or shell=/FILE", option)
		}
	}
	return a, nil
}

// conflict returns an error if the name or the number is taken. Two users of one number could read each other's files.
func (a Account) conflict(earlier []Account) error {
	for name, id := range ids.Fixed() {
		if name == a.Name || id == a.ID {
			return fmt.Errorf("%s %s %d: every system has %s with the number %d", a.Kind, a.Name, a.ID, name, id)
		}
	}
	at := slices.IndexFunc(earlier, func(b Account) bool {
		return (a.Kind == b.Kind || a.IsGroup() && b.IsGroup()) && (a.Name == b.Name || a.ID == b.ID)
	})
	if at < 0 {
		return nil
	}
	b := earlier[at]
	err := fmt.Errorf("%s %s %d: line %d has the %s %s %d", a.Kind, a.Name, a.ID, b.Pos.Line, b.Kind, b.Name, b.ID)
	if a.Kind != b.Kind {
		err = fmt.Errorf("%w, and a user without group= brings a group of its own", err)
	}
	return err
}
