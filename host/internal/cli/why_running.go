package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/host/internal/why"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/selinux/policydb"
)

const kernelPolicy = "/sys/fs/selinux/policy"

// reportOnRunningSystem takes the policy that is in force in a system that 'seinit boot' runs.
func (f *whyFlags) reportOnRunningSystem(cmd *cobra.Command) (*why.Report, error) {
	dial, err := remote.Find(f.name)
	if err != nil {
		return nil, usagef("%w, or give --policy. 'adb pull %s' brings that of a board", err, kernelPolicy)
	}
	dir, err := os.MkdirTemp("", "seinit-running-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // one that stays is only litter
	// Under a build's name, source would be looked for beside it later.
	binary := filepath.Join(dir, "policy")
	if err := copyOut(cmd.Context(), dial, kernelPolicy, binary); err != nil {
		return nil, fmt.Errorf("cannot read the running system's policy: %w; give --policy", err)
	}
	for _, name := range layout.ContextFiles {
		// One that is missing costs only the advice on labels.
		_ = copyOut(cmd.Context(), dial, layout.InForce+"/"+name, filepath.Join(dir, name))
	}
	cmd.PrintErrln("seinit: using the policy of the running system")
	f.input.Paths = []string{binary}
	return f.newReport(cmd)
}

// copyOut, unlike a pull, does not wait for the boot, which a denial may be holding up.
func copyOut(ctx context.Context, dial remote.Dial, source, dest string) error {
	content := bounded.Buffer{Limit: policydb.MaxSize}
	status, err := dial.Run(ctx, remote.Command{
		Request: link.Request{Args: remote.ShellArgs("cat", source)}, Stdout: &content, Stderr: io.Discard,
	})
	if err != nil {
		return err
	} else if status != 0 {
		return errors.New("the shell cannot read " + source)
	}
	return os.WriteFile(dest, content.Bytes(), 0o600)
}
