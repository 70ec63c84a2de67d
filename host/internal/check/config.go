package check

import (
	"iter"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/rc"
)

// RCFiles returns what init would read from the rc files of an image, with each of their commands.
// Positions name the user's own files. Mistakes are left for System to report.
func RCFiles(im *image.Image, variant image.Variant, o Options) (*rc.Config, iter.Seq[rc.Command]) {
	s := newSystem(im, variant, o)
	s.propFiles()
	config, _ := rc.Load(s.source())
	return config, commands(config.Actions, config.Services)
}
