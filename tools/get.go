package tools

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name: "get", Args: "PATH... [TARGET]",
		Summary: "Copy files or views off a volume that is not mounted",
		About: `With one operand the file goes into the current directory. Otherwise the last
operand is the new name, a directory to copy into, or - for standard output. A
file that has the name already is replaced only once the copy is whole.`,
		Examples: []cli.Example{{Does: "Fetch a film's key pictures", Line: "mrvfs get --disk d0.img --disk d1.img films/movie@low.ts preview.ts"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			volume := addOffline(flags)
			return func(ctx context.Context, c *cli.Console, args []string) error {
				sources, target := splitTarget(args)
				return volume.read(c, func(v *fs.Volume) error {
					if target == "-" {
						return eachPath(ctx, sources, func(from string) error { return get(ctx, c, v, from, target) })
					}
					return eachPair(ctx, sources, target, isDirectory(os.Stat(target)), func(from, to string) error { return get(ctx, c, v, from, to) })
				})
			}
		},
	}
}

func get(ctx context.Context, c *cli.Console, v *fs.Volume, from, to string) error {
	f, err := v.OpenFile(ctx, inVolume(from), os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if info.IsDir() {
		return fmt.Errorf("%s is a directory", from)
	}
	fill := func(w io.Writer) error { return copyShown(ctx, c, w, f, path.Base(from), info.Size()) }
	if to == "-" {
		return fill(c.Out)
	}
	for _, d := range v.Status().Disks {
		if layout.Distinct([]string{d.Name, to}) != nil {
			return fmt.Errorf("%s is a disk of the volume", to)
		}
	}
	return replaceFile(to, info.Mode().Perm()|0o200, fill)
}

// replaceFile gives name the bytes that fill writes, or leaves it as it was.
// Links, devices and pipes are written through, since they must stay what they are.
func replaceFile(name string, perm os.FileMode, fill func(io.Writer) error) error {
	partial, flag := filepath.Join(filepath.Dir(name), partialName()), os.O_EXCL
	if info, err := os.Lstat(name); err == nil && !info.Mode().IsRegular() {
		partial, flag = name, os.O_TRUNC
	}
	f, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|flag, perm)
	if err != nil {
		return fmt.Errorf("writing %s: %w", name, withoutPath(err, partial))
	}
	if err = cmp.Or(fill(f), f.Close()); partial == name {
		return err
	}
	if err == nil {
		err = os.Rename(partial, name)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("writing %s: %w", name, withoutPath(err, partial)), os.Remove(partial))
	}
	return nil
}
