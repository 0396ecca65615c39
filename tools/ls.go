package tools

import (
	"context"
	"errors"
	iofs "io/fs"
	"path"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/tools/internal/cli"
)

func lsCommand() *cli.Command {
	return &cli.Command{
		Name: "ls", Args: "[PATH...]",
		Summary: "List files on a volume that is not mounted",
		About:   "Views are not listed, but can be named: ls -l movie@low.ts shows that view's size.",
		Examples: []cli.Example{
			{Does: "List a directory with sizes and times", Line: "mrvfs ls -l --disk d0.img --disk d1.img films"},
		},
		Define: func(flags *pflag.FlagSet) cli.Action {
			volume := addOffline(flags)
			long := flags.BoolP("long", "l", false, "show modes, owners, sizes and times")
			return func(ctx context.Context, c *cli.Console, names []string) error {
				if len(names) == 0 {
					names = []string{"."}
				}
				return volume.read(c, func(v *fs.Volume) error {
					l := lister{v: v, table: c.Table(), long: *long, whole: len(names) > 1}
					return errors.Join(eachPath(ctx, names, l.list), l.table.Flush())
				})
			}
		},
	}
}

type lister struct {
	v     *fs.Volume
	table *cli.Table
	long  bool
	whole bool // show paths rather than names
}

func (l lister) list(name string) error {
	name = inVolume(name)
	if !isDirectory(l.v.Stat(name)) {
		info, err := l.v.Lstat(name)
		if err != nil {
			return err
		}
		return l.show(name, name, iofs.FileInfoToDirEntry(info))
	}
	entries, err := l.v.ReadDir(name)
	for _, e := range entries {
		whole, shown := path.Join(name, e.Name()), e.Name()
		if l.whole {
			shown = whole
		}
		err = errors.Join(err, l.show(whole, shown, e))
	}
	return err
}

func (l lister) show(name, shown string, e iofs.DirEntry) error {
	if !l.long {
		l.table.Row(shown)
		return nil
	}
	info, err := e.Info()
	if err != nil {
		return err
	}
	if e.Type() == iofs.ModeSymlink {
		target, err := l.v.ReadLink(name)
		if err != nil {
			return err
		}
		shown += " -> " + target
	}
	owner, _ := info.Sys().(fs.Ownership)
	l.table.Row(info.Mode(), owner.Links, owner.UID, owner.GID, info.Size(), info.ModTime().Format(time.DateTime), shown)
	return nil
}
