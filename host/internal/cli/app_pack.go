package cli

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/pack"
	"github.com/seinit/seinit/host/internal/tree"
)

func init() {
	var output, key, system string
	cmd := &cobra.Command{
		Use:   "pack FOLDER -o FILE [--key KEY] [--system DIR]",
		Short: "Make a signed package of an app",
		Long: `Zips FOLDER and signs it with APK Signature Scheme v2, for 'pm install'.

FOLDER holds a static program or a script, any other files, and a file named manifest:

  name=com.example.hello
  program=hello
  version=1             # optional
  targetSdkVersion=34   # optional
  user=system           # optional: a fixed uid; needs the platform key

KEY is the name of a key in the system's keys folder, and is made if it is missing.
The default policy knows platform, media, shared and release; apps signed with any
other key are untrusted. A KEY with a slash is a path to KEY.pk8 and KEY.x509.pem.`,
		Example: "  seinit app pack hello -o hello.apk --key platform --system my-system",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			base, err := findKey(cmd, key, system)
			if err != nil {
				return err
			}
			signer, certificate, err := keys.Load(base)
			if err != nil {
				return err
			}
			signed, err := pack.Folder(args[0], output, signer, certificate)
			if err != nil {
				return err
			}
			return os.WriteFile(output, signed, 0o644)
		},
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "the package to write")
	cmd.Flags().StringVar(&key, "key", "developer", "the key to sign with")
	cmd.Flags().StringVar(&system, "system", "", "the system whose keys to use (default: the built-in one)")
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	group("app", "Package apps").AddCommand(cmd)
}

// findKey returns the path of a key, without its suffix.
func findKey(cmd *cobra.Command, key, system string) (string, error) {
	key = strings.TrimSuffix(strings.TrimSuffix(key, keys.PrivateSuffix), keys.CertificateSuffix)
	if key == "" {
		return "", usagef("--key needs a name")
	} else if strings.Contains(key, "/") {
		return key, nil
	}
	dir, err := keys.DefaultDir()
	if system != "" {
		dir, err = keys.TreeDir(system), tree.Check(system)
	}
	if err != nil {
		return "", err
	}
	base := filepath.Join(dir, key)
	if _, err := os.Stat(base + keys.CertificateSuffix); errors.Is(err, fs.ErrNotExist) {
		cmd.PrintErrf("Making the new key %s in %s\n", key, dir)
	}
	return base, keys.Ensure(dir, key)
}
