package policydb_test

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/seinit/seinit/selinux/policydb"
)

const source = `
class process
class file
sid kernel
class process { transition dyntransition }
class file { read write }
type web;
type web_file;
bool web_writes false;
allow web web_file:file read;
if (web_writes) { allow web web_file:file write; }
role r;
role r types web;
user u roles r;
sid kernel u:r:web
`

// compile runs checkpolicy on the source, and loads the result.
func compile() (*policydb.Policy, error) {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // scratch files
	conf, binary := filepath.Join(dir, "policy.conf"), filepath.Join(dir, "sepolicy")
	if err := os.WriteFile(conf, []byte(source), 0o644); err != nil {
		return nil, err
	}
	if output, err := exec.Command("checkpolicy", "-o", binary, conf).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("checkpolicy: %w: %s", err, output)
	}
	return policydb.Load(binary)
}

func Example() {
	policy, err := compile()
	if err != nil {
		log.Fatal(err)
	}
	for _, permission := range []string{"read", "write"} {
		verdict, err := policy.Check("u:r:web", "u:object_r:web_file", "file", permission)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(verdict.Allowed, verdict)
	}
	// Output:
	// true allow web web_file:file read;
	// false boolean web_writes is off: if (web_writes) { allow web web_file:file write; }
}
