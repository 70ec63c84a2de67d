package image

import (
	"bytes"
	"cmp"
	"context"
	"path"
	"regexp"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/fit"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// fitForeignPolicy adapts the image to a policy that was not written for seinit. It leaves any other image alone.
func (im *Image) fitForeignPolicy(ctx context.Context, variant Variant) error {
	module, err := im.linkModule(ctx, "/"+layout.Policy, variant)
	if err != nil || module == nil {
		return err
	}
	im.Module = module
	if module.FileContexts != "" {
		labels := im.lookup(layout.FileContexts)
		text := labels.data
		if !bytes.HasSuffix(text, []byte("\n")) {
			text = slices.Concat(text, []byte("\n"))
		}
		im.rewrite(labels, slices.Concat(text, []byte(module.FileContexts)))
	}
	if err := im.copyDaemons(); err != nil {
		return err
	}
	if variant == Debug {
		im.runDebugServicesInSu()
	}
	// Init would refuse to reload any other foreign policy in the image, were it left as it is.
	for name, e := range im.sorted() {
		if name == "/"+layout.Policy || !e.is(unix.S_IFREG) {
			continue
		}
		if _, err := im.linkModule(ctx, name, variant); err != nil {
			return err
		}
	}
	return nil
}

// linkModule links the module into one policy file, if that is foreign.
// It goes by the file_contexts beside the policy, or else by the image's.
func (im *Image) linkModule(ctx context.Context, name string, variant Variant) (*fit.Module, error) {
	policy := im.lookup(name)
	labels := cmp.Or(im.lookup(path.Join(path.Dir(name), layout.FileContexts)), im.lookup(layout.FileContexts))
	if policy == nil || labels == nil || !fit.IsForeign(policy.data) {
		return nil, nil
	}
	text, err := textfile.Decode(cmp.Or(labels.origin, "/"+layout.FileContexts), labels.data)
	if err != nil {
		return nil, err
	}
	module, err := fit.Link(ctx, fit.Options{
		Name: cmp.Or(policy.origin, name), Policy: policy.data, FileContexts: text, Debug: variant == Debug,
	})
	if err != nil {
		return nil, err
	}
	im.rewrite(policy, module.Policy)
	return module, nil
}

func (im *Image) rewrite(e *entry, data []byte) {
	im.size += int64(len(data) - len(e.data))
	e.data = data
}

// copyDaemons turns links to the toolbox into files, since Android's policy enters each daemon's domain
// only from a file with that daemon's label.
func (im *Image) copyDaemons() error {
	toolbox := im.lookup(layout.Bin + "/toolbox")
	for _, daemon := range []string{"adbd", "ueventd", "watchdogd"} {
		name := layout.Bin + "/" + daemon
		if toolbox == nil || im.lookup(name) != toolbox {
			continue
		}
		if err := im.WriteFile(name, toolbox.data, true); err != nil {
			return err
		}
	}
	return nil
}

var debugSeclabel = regexp.MustCompile(`(?m)^([ \t]*seclabel[ \t]+u:r:)(?:adbd|shell)(:s0)\b`)

// runDebugServicesInSu does what 'adb root' does on Android, for the link and for the console.
func (im *Image) runDebugServicesInSu() {
	for _, name := range []string{"/system/etc/init/adbd.rc", "/system/etc/init/console.rc"} {
		if e := im.lookup(name); e.is(unix.S_IFREG) {
			im.rewrite(e, debugSeclabel.ReplaceAll(e.data, []byte("${1}su${2}")))
		}
	}
}
