package policy

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"strconv"

	"github.com/seinit/seinit/internal/layout"
)

var declaresMap = regexp.MustCompile(`(?m)^common\s+file\s*\{[^}]*\bmap\b`)

func (b *builder) compile(ctx context.Context) error {
	conf, err := b.expand(ctx, b.sources.named(confOrder...))
	if err != nil {
		return err
	}
	if b.Unknown == "" {
		if b.Unknown = "deny"; !declaresMap.MatchString(conf.text) {
			b.Unknown = "allow"
		}
	}
	if err := os.WriteFile(filepath.Join(b.work, confName), []byte(conf.text), 0o600); err != nil {
		return err
	}
	if _, _, err := checkpolicy.run(ctx, b.work, "-M", "-U", b.Unknown, "-c", strconv.Itoa(b.Version), "-o", layout.Policy, confName); err != nil {
		return err
	}
	if !b.ImageOnly {
		b.outputs[confName] = []byte(conf.text)
	}
	b.outputs[layout.Policy], err = os.ReadFile(filepath.Join(b.work, layout.Policy))
	return err
}
