package board

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/textfile"
)

func (t *tree) platform(problems *textfile.Problems) []treble.Folder {
	i := slices.IndexFunc(platformDirs, t.has)
	if i < 0 {
		problems.Errorf(textfile.Pos{File: t.path(platformDirs[0])},
			"the platform's policy is missing: check it out here, or name its folders as well as the board")
		return nil
	}
	return treble.Platform(t.path(platformDirs[i]))
}

// folders returns the device's folders, and reports all that are missing.
func (t *tree) folders(e *evaluation, problems *textfile.Problems) []treble.Folder {
	var folders []treble.Folder
	var missing []string
	for _, v := range folderVariables {
		for _, name := range strings.Fields(e.values[v.name]) {
			same := func(f treble.Folder) bool { return f.Dir == t.path(name) }
			switch {
			case !t.has(name):
				missing = append(missing, filepath.Clean(name))
			case !slices.ContainsFunc(folders, same):
				folders = append(folders, treble.Folder{Dir: t.path(name), Role: v.role})
			}
		}
	}
	for _, name := range missing {
		pos, written := t.mention(e, name)
		// Android passes over a missing folder, and the makefiles that a chip's vendor shares among devices rely
		// on that. So it is an error only if the device itself spells it out, or if its repository is absent.
		own := written && strings.HasPrefix(pos.File, t.path(repositoryOf(filepath.Dir(t.board)))+"/")
		inRepository := func(f treble.Folder) bool { return strings.HasPrefix(f.Dir, t.path(repositoryOf(name))+"/") }
		if !own && slices.ContainsFunc(folders, inRepository) {
			problems.Warnf(pos, "the policy folder %s does not exist, and is left out as in Android", name)
		} else {
			problems.Errorf(pos, "the policy folder %s is missing: check out its repository, or make it empty", name)
		}
	}
	return folders
}

// repositoryOf returns the start of a path that by convention is a repository, such as device/google/sunfish.
func repositoryOf(path string) string {
	parts := strings.Split(path, "/")
	return strings.Join(parts[:min(len(parts), 3)], "/")
}

// mention finds the line of a makefile that spells out a folder, or at least its last element.
// Failing that, it returns the board.
func (t *tree) mention(e *evaluation, folder string) (textfile.Pos, bool) {
	var pos textfile.Pos
	folder = filepath.Clean(folder)
	for _, name := range strings.Fields(e.values["MAKEFILE_LIST"]) {
		file, _ := textfile.Read(t.path(name)) // make has read it, unless it is board.mk
		for at, line := range file.Lines() {
			code, _, _ := strings.Cut(line, "#")
			for _, word := range strings.Fields(code) {
				word = filepath.Clean(word)
				if word == folder {
					return at, true
				}
				// What follows the last variable is written out.
				tail := word[strings.LastIndexAny(word, ")}")+1:]
				if pos.File == "" && strings.HasPrefix(tail, "/") && strings.HasSuffix(folder, tail) {
					pos = at
				}
			}
		}
	}
	return cmp.Or(pos, textfile.Pos{File: t.path(t.board)}), pos.File != ""
}
