package tools

import (
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"log/slog"
	"path"
	"strings"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/meta"
	"mrvfs/tools/internal/cli"
)

// A finder turns what a user calls a volume into the names of its disks.
type finder struct {
	siblings bool
	places   []string
}

func addFinder(flags *pflag.FlagSet) *finder {
	f := &finder{}
	flags.BoolVar(&f.siblings, "find", false, "given one disk, find the others of its volume beside it")
	flags.StringArrayVar(&f.places, "search", nil, "look for disks only at this `PLACE`, a directory or a disk; may be repeated")
	return f
}

func (f *finder) resolve(sources []string) ([]string, error) {
	if len(sources) == 1 && (f.siblings || len(f.places) > 0 || strings.HasPrefix(sources[0], fs.SourcePrefix)) {
		return fs.Find(sources[0], f.places)
	}
	return sources, nil
}

// offlineMemory is enough to keep a few disks busy for one copy.
const offlineMemory = 256 << 20

// An offline volume is one that a command opens for itself, with no mount.
type offline struct {
	disks    []string
	degraded bool
	*finder
}

func addOffline(flags *pflag.FlagSet) *offline {
	o := &offline{}
	flags.StringArrayVarP(&o.disks, "disk", "d", nil, "a `DISK` of the volume, repeated for each; or once, mrvfs:LABEL")
	o.finder = addFinder(flags)
	flags.BoolVar(&o.degraded, "degraded", false, "go on without disks that are missing, stale or failed")
	return o
}

// read calls fn with the volume open. Nothing is written to the disks.
func (o *offline) read(c *cli.Console, fn func(*fs.Volume) error) error { return o.use(c, true, fn) }

// write calls fn with the volume open, and returns once its work is on the disks.
func (o *offline) write(c *cli.Console, fn func(*fs.Volume) error) error { return o.use(c, false, fn) }

func (o *offline) use(c *cli.Console, readOnly bool, fn func(*fs.Volume) error) error {
	if len(o.disks) == 0 {
		return cli.Usagef("name each disk of the volume with --disk")
	}
	disks, err := o.resolve(o.disks)
	if err != nil {
		return err
	}
	log := slog.New(slog.NewTextHandler(c.Err, &slog.HandlerOptions{Level: slog.LevelWarn}))
	v, err := fs.Open(disks, fs.Options{Memory: offlineMemory, Degraded: o.degraded, ReadOnly: readOnly, Log: log})
	if err != nil {
		return suggestDegraded(err)
	}
	return errors.Join(fn(v), v.Close())
}

func suggestDegraded(err error) error {
	if errors.Is(err, meta.ErrDegraded) && !strings.Contains(err.Error(), "--degraded") {
		return fmt.Errorf("%w\nname every disk, or use --degraded to go on without", err)
	}
	return err
}

// inVolume turns a path as a user types it into one of package fs.
func inVolume(name string) string {
	if name = path.Clean("/" + name)[1:]; name == "" {
		return "."
	}
	return name
}

// eachPath calls fn for every name, going on after errors until ctx ends.
func eachPath(ctx context.Context, names []string, fn func(name string) error) error {
	var errs []error
	for _, name := range names {
		if err := ctx.Err(); err != nil {
			return err
		}
		errs = append(errs, fn(name))
	}
	return errors.Join(errs...)
}

// eachPair calls fn for every source with the place where it is to go: into
// target if that is a directory, which it must be for several sources.
func eachPair(ctx context.Context, sources []string, target string, intoDir bool, fn func(from, to string) error) error {
	if !intoDir {
		if len(sources) > 1 || strings.HasSuffix(target, "/") {
			return fmt.Errorf("%s is not a directory", target)
		}
		return fn(sources[0], target)
	}
	taken := map[string]string{}
	for _, from := range sources {
		if other, clash := taken[path.Base(from)]; clash {
			return fmt.Errorf("%s and %s would have the same name in %s", other, from, target)
		}
		taken[path.Base(from)] = from
	}
	return eachPath(ctx, sources, func(from string) error { return fn(from, path.Join(target, path.Base(from))) })
}

func isDirectory(info iofs.FileInfo, err error) bool { return err == nil && info.IsDir() }
