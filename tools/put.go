package tools

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/tools/internal/cli"
)

func putCommand() *cli.Command {
	return &cli.Command{
		Name: "put", Args: "FILE... [TARGET]",
		Summary: "Copy files onto a volume that is not mounted",
		About: `With one operand the file goes into the root. Otherwise the last operand is the
new name, or a directory to copy into; missing directories on the way are made.
The file - is standard input. A file that has the name already is replaced only
once the copy is whole.`,
		Examples: []cli.Example{{Does: "Store a film in a directory", Line: "mrvfs put --disk d0.img --disk d1.img movie.ts films/"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			volume := addOffline(flags)
			return func(ctx context.Context, c *cli.Console, args []string) error {
				sources, target := splitTarget(args)
				if err := eachPath(ctx, sources, checkSource); err != nil {
					return err
				}
				return volume.write(c, func(v *fs.Volume) error {
					intoDir := strings.HasSuffix(target, "/") || isDirectory(v.Stat(inVolume(target)))
					if intoDir && slices.Contains(sources, "-") {
						return cli.Usagef("standard input needs a file name as TARGET")
					}
					return eachPair(ctx, sources, target, intoDir, func(from, to string) error { return put(ctx, c, v, from, inVolume(to)) })
				})
			}
		},
	}
}

// splitTarget separates the last of several operands. The default is ".".
func splitTarget(args []string) (sources []string, target string) {
	if len(args) == 1 {
		return args, "."
	}
	return args[:len(args)-1], args[len(args)-1]
}

func checkSource(name string) error {
	if name == "-" {
		return nil
	}
	info, err := os.Stat(name)
	if isDirectory(info, err) {
		return fmt.Errorf("%s is a directory: name the files in it, or mount the volume and use cp -r", name)
	}
	return err
}

func put(ctx context.Context, c *cli.Console, v *fs.Volume, from, to string) error {
	source, size, perm := c.In, int64(0), os.FileMode(0o644)
	if from != "-" {
		f, err := os.Open(from)
		if err != nil {
			return err
		}
		defer f.Close()
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			size, perm = info.Size(), info.Mode().Perm()
		}
		source = f
	}
	if err := makeDirectories(v, path.Dir(to)); err != nil {
		return err
	}
	partial := path.Join(path.Dir(to), partialName())
	f, err := v.OpenFile(ctx, partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return fmt.Errorf("storing %s: %w", to, errors.Unwrap(err))
	}
	if err = copyShown(ctx, c, f, source, path.Base(to), size); err == nil {
		err = f.Sync()
	}
	if err = cmp.Or(err, f.Close()); err == nil {
		err = v.Rename(partial, to)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("storing %s: %w", to, withoutPath(err, partial)), v.Remove(partial))
	}
	return nil
}

func makeDirectories(v *fs.Volume, dir string) error {
	if _, err := v.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := makeDirectories(v, path.Dir(dir)); err != nil {
		return err
	}
	return v.Mkdir(dir, 0o755)
}

// partialName returns a name for a copy that is not yet whole.
func partialName() string { return ".partial-" + rand.Text() }

// withoutPath leaves a name that means nothing to the user out of err.
func withoutPath(err error, name string) error {
	if e, ok := errors.AsType[*os.PathError](err); ok && e.Path == name {
		return e.Err
	}
	return err
}

// copyShown copies with a progress bar, until ctx ends.
func copyShown(ctx context.Context, c *cli.Console, to io.Writer, from io.Reader, label string, size int64) error {
	bar := c.Progress(label)
	defer bar.Close()
	buf := make([]byte, 1<<20)
	for done := int64(0); ctx.Err() == nil; bar.Set(done, size) {
		n, err := io.CopyBuffer(struct{ io.Writer }{to}, io.LimitReader(from, int64(len(buf))), buf)
		if done += n; err != nil || n < int64(len(buf)) {
			return cmp.Or(err, ctx.Err())
		}
	}
	return ctx.Err()
}
