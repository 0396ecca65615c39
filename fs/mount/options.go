package mount

import (
	"fmt"
	"log/slog"
	"strings"

	"golang.org/x/sys/unix"

	"mrvfs/fs/internal/mounts"
)

// Options configure a mount. The zero value is a writable mount for its owner
// alone, without set-user-ID programs or device files. The kernel always checks
// permissions.
type Options struct {
	ReadOnly bool
	// AllowOther lets in users other than the one who mounts.
	AllowOther bool
	// Name starts the source that df shows. The volume's label suits.
	Name string
	// Log receives failures that have no caller to go to. Nil means slog.Default.
	Log *slog.Logger
	// BeforeClose runs between the unmount and the closing of the volume, to
	// stop its other users.
	BeforeClose func()

	// toggled holds the flags that differ from defaultFlags.
	toggled mounts.Flags
	debug   bool
}

// Reads never update access times, and the table of mounts should say so.
const defaultFlags mounts.Flags = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOATIME

// ParseOptions reads a list such as "ro,allow_other", as mount(8) takes after
// -o. A later option overrides an earlier one.
func ParseOptions(list string) (Options, error) {
	var o Options
	for option := range strings.SplitSeq(list, ",") {
		if !o.apply(option) {
			return Options{}, fmt.Errorf("unknown mount option %q: use ro, rw, allow_other, [no]suid, [no]dev, [no]exec, [a]sync, noatime, fsname=NAME or debug", option)
		}
	}
	return o, nil
}

func (o *Options) apply(option string) bool {
	switch option {
	case "ro", "rw":
		o.ReadOnly = option == "ro"
	case "allow_other":
		o.AllowOther = true
	case "debug":
		o.debug = true
	case "suid", "nosuid":
		o.toggle(unix.MS_NOSUID, option == "suid")
	case "dev", "nodev":
		o.toggle(unix.MS_NODEV, option == "dev")
	case "exec", "noexec":
		o.toggle(unix.MS_NOEXEC, option == "noexec")
	case "sync", "async":
		o.toggle(unix.MS_SYNCHRONOUS, option == "sync")
	case "", "defaults", "default_permissions", "noatime", "nodiratime":
		// These always hold.
	case "atime", "diratime", "relatime", "norelatime", "lazytime", "nolazytime":
		// These leave access times to the filesystem.
	case "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group":
		// These are for mount(8), which passes them on.
	default:
		if name, ok := strings.CutPrefix(option, "fsname="); ok {
			o.Name = name
			return true
		}
		return strings.HasPrefix(strings.ToLower(option), "x-") || strings.HasPrefix(option, "comment=")
	}
	return true
}

func (o *Options) toggle(flag mounts.Flags, on bool) {
	o.toggled &^= flag
	if on {
		o.toggled |= flag
	}
}

func (o *Options) flags() mounts.Flags {
	flags := defaultFlags ^ o.toggled
	if o.ReadOnly {
		flags |= unix.MS_RDONLY
	}
	return flags
}
