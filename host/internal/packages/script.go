package packages

import (
	"bytes"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/tree"
)

// alternative is one candidate for a link such as /usr/bin/awk.
type alternative struct {
	link     File
	priority int
}

var (
	shellWord  = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|[^\s"';|&<>()])+|[;|&<>()]`)
	assignment = regexp.MustCompile(`^(\w+)=(.*)$`)
)

// maxWord keeps variables that are made of each other from growing without end.
const maxWord = 4096

// commands returns the simple commands of a shell script, whatever conditions they are under.
// A variable has the value that the lines above have given it, or none.
func commands(script string) [][]string {
	var all [][]string
	values := map[string]string{}
	for line := range strings.Lines(strings.ReplaceAll(script, "\\\n", " ")) {
		var command []string
		for _, word := range shellWord.FindAllString(line, -1) {
			if word[0] == '#' {
				break
			} else if strings.Contains(";|&<>()", word) {
				all, command = append(all, command), nil
				continue
			}
			word = unquote.Replace(word[:min(len(word), maxWord)])
			word = os.Expand(word, func(name string) string { return values[name] })
			if m := assignment.FindStringSubmatch(word); m != nil && len(command) == 0 {
				values[m[1]] = m[2][:min(len(m[2]), maxWord)]
			} else {
				command = append(command, word)
			}
		}
		all = append(all, command)
	}
	return all
}

var unquote = strings.NewReplacer(`"`, "", "'", "")

// readScript notes what the usual commands of a maintainer script would make.
func (p *Package) readScript(script string, files map[string]File) {
	p.noteWebUser([]byte(script))
	for _, command := range commands(script) {
		// Words such as "then" or "!" may come first.
		for i, word := range command {
			switch args := command[i+1:]; path.Base(word) {
			case "adduser", "useradd":
				p.readAccountCommand(tree.UserAccount, args)
			case "addgroup", "groupadd":
				p.readAccountCommand(tree.GroupAccount, args)
			case "update-alternatives":
				p.readAlternatives(args)
			case "ucf":
				p.readUcf(args, files)
			}
		}
	}
}

var optionsWithValue = strings.Fields(`--comment --gecos --gid --groups --home --home-dir --ingroup --shell --uid
	-c -d -g -G -s -u`)

func (p *Package) readAccountCommand(kind tree.AccountKind, args []string) {
	account := tree.Account{Kind: kind}
	for i, arg := range args {
		option := ""
		if i > 0 && slices.Contains(optionsWithValue, args[i-1]) {
			option = args[i-1]
		}
		switch {
		case option == "--home" || option == "--home-dir" || option == "-d":
			account.Home = arg
		case option == "" && account.Name == "" && tree.IsAccountName(arg):
			account.Name = arg
		}
	}
	if slices.Contains(args, "--system") || slices.Contains(args, "-r") {
		p.want(account)
	}
}

// readAlternatives reads "--install LINK NAME PATH PRIORITY", and each "--slave LINK NAME PATH" after it.
func (p *Package) readAlternatives(args []string) {
	start := slices.Index(args, "--install")
	if start < 0 || start+4 >= len(args) {
		return
	}
	priority, _ := strconv.Atoi(args[start+4]) // one that the script computes counts as 0
	for i := start; i+3 < len(args); i++ {
		if i != start && args[i] != "--slave" || !path.IsAbs(args[i+1]) || !path.IsAbs(args[i+3]) {
			continue
		}
		if f, ok := link(args[i+1], args[i+3]); ok && shipped(f.Path) {
			p.alternatives = append(p.alternatives, alternative{f, priority})
		}
	}
}

// readUcf reads "ucf [OPTION...] TEMPLATE FILE", which installs a configuration file.
func (p *Package) readUcf(args []string, files map[string]File) {
	if len(args) < 2 {
		return
	}
	template, found := files[merged(args[len(args)-2])]
	template.Path = merged(args[len(args)-1])
	if found && topOf(template.Path) == "etc" {
		p.add(template)
	}
}

// noteAccounts notes the accounts that a file of the package asks for.
func (p *Package) noteAccounts(f File) {
	if topOf(f.Path) == "etc" && shipped(f.Path) {
		p.noteWebUser(f.Data)
	}
	if path.Dir(f.Path) != "/usr/lib/sysusers.d" {
		return
	}
	// The fields are the type, name, number, comment and home.
	for _, fields := range commands(string(f.Data)) {
		fields = append(fields, make([]string, 5)...)
		switch fields[0] {
		case "u", "u!":
			p.want(tree.Account{Kind: tree.UserAccount, Name: fields[1], Home: fields[4]})
		case "g":
			p.want(tree.Account{Kind: tree.GroupAccount, Name: fields[1]})
		}
	}
}

// webUser is on every Debian system, so no package makes it.
const webUser = "www-data"

func (p *Package) noteWebUser(text []byte) {
	if bytes.Contains(text, []byte(webUser)) {
		p.want(tree.Account{Kind: tree.UserAccount, Name: webUser, Home: "/var/www"})
	}
}

func (p *Package) want(account tree.Account) {
	if !tree.IsAccountPath(account.Home) {
		account.Home = ""
	}
	same := func(a tree.Account) bool { return a.Kind == account.Kind && a.Name == account.Name }
	if tree.IsAccountName(account.Name) && !slices.ContainsFunc(p.Accounts, same) {
		p.Accounts = append(p.Accounts, account)
	}
}
