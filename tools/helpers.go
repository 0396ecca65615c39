package tools

import (
	"context"
	"errors"
	"os/exec"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/tools/internal/cli"
)

// The exit statuses of mount(8) and umount(8).
const (
	mountUsage   = 1
	mountFailure = 32
)

// helpers are what the program becomes under the names by which mkfs(8),
// fsck(8), mount(8) and umount(8) look for it.
func helpers() []*cli.Command {
	mkfs := mkfsCommand()
	mkfs.Name = "mkfs.mrvfs"
	return []*cli.Command{mkfs, fsckHelper(), mountHelper(), umountHelper()}
}

func fsckHelper() *cli.Command {
	cmd := fsckCommand()
	cmd.Name = "fsck.mrvfs"
	cmd.About = "Given one disk, it finds the others beside it.\n\n" + cmd.About
	cmd.Examples = []cli.Example{{Does: "Check the volume of which this disk is part", Line: "fsck -t mrvfs /dev/sdb"}}
	cmd.Define = func(flags *pflag.FlagSet) cli.Action {
		k := addFsckFlags(flags)
		k.siblings = true
		for long, short := range map[string]string{"auto": "a", "preen": "p", "yes": "y"} {
			flags.BoolVarP(&k.Repair, long, short, false, "")
			flags.Lookup(long).Hidden = true
		}
		flags.Lookup("repair").Usage += "; also -a, -p and -y"
		never := flags.BoolP("no", "n", false, "write nothing, whatever else is given")
		flags.BoolP("force", "f", false, "ignored: the check is always whole")
		return func(ctx context.Context, c *cli.Console, args []string) error {
			k.Repair = k.Repair && !*never
			return k.run(ctx, c, args)
		}
	}
	return cmd
}

func mountHelper() *cli.Command {
	return &cli.Command{
		Name: "mount.mrvfs", Args: "SOURCE DIR",
		Summary: "Mount a volume for mount(8) and /etc/fstab",
		About: `SOURCE is any one disk of the volume, whose others are found beside it, or mrvfs:
and the volume's label or UUID. LABEL= and UUID= do not work, since blkid does
not know the format. Only superblocks are read during the search.

The options are those of mrvfs-mount(8). With nofail it is no error if the volume
is not there at all, and it is never one if it is mounted on DIR already.

  mrvfs:films  /srv/films  mrvfs  allow_other,memory=3G,nofail  0 0`,
		Examples:    []cli.Example{{Does: "Mount a volume by one of its disks", Line: "mount -t mrvfs -o allow_other /dev/sdb /srv/films"}},
		UsageStatus: mountUsage, FailureStatus: mountFailure,
		Define: func(flags *pflag.FlagSet) cli.Action {
			m := addMountFlags(pflag.NewFlagSet("mount", pflag.ContinueOnError))
			m.background, m.siblings = true, true
			flags.AddFlag(m.flags.Lookup("options"))
			fake := flags.BoolP("fake", "f", false, "find the disks, but do not mount")
			addIgnoredMountFlags(flags)
			flags.BoolP("sloppy", "s", false, "ignored")
			return func(ctx context.Context, c *cli.Console, args []string) error {
				if err := m.settle(); err != nil {
					return err
				}
				disks, err := m.resolve(args[:1])
				if errors.Is(err, fs.ErrNoVolume) && slices.Contains(strings.Split(strings.Join(m.options, ","), ","), "nofail") {
					return nil
				}
				if err != nil || *fake || mountedOn(ctx, disks, args[1]) {
					return err
				}
				return m.start(ctx, c, disks, args[1])
			}
		},
	}
}

func addIgnoredMountFlags(flags *pflag.FlagSet) {
	flags.BoolP("no-mtab", "n", false, "ignored")
	flags.BoolP("verbose", "v", false, "ignored")
	flags.StringP("type", "t", "", "the filesystem's `TYPE`; ignored")
}

// mountedOn reports whether the volume on disks is what dir shows. "mount -a"
// cannot tell, since the table of mounts does not give the source of fstab.
func mountedOn(ctx context.Context, disks []string, dir string) bool {
	status, err := control.Status(ctx, dir)
	if err != nil {
		return false
	}
	info, err := fs.Inspect(disks)
	return err == nil && info.UUID.String() == status.UUID
}

func umountHelper() *cli.Command {
	return &cli.Command{
		Name: "umount.fuse.mrvfs", Args: "DIR",
		Summary:     "Unmount a volume for umount(8)",
		About:       "It makes umount wait until all data is on the disks, as mrvfs-unmount(8) does.",
		Examples:    []cli.Example{{Does: "Unmount a volume", Line: "umount /srv/films"}},
		UsageStatus: mountUsage, FailureStatus: mountFailure,
		Define: func(flags *pflag.FlagSet) cli.Action {
			force := flags.BoolP("force", "f", false, "unmount even if files are open")
			lazy := flags.BoolP("lazy", "l", false, "detach now, and close the volume once no file is open")
			addIgnoredMountFlags(flags)
			flags.BoolP("read-only", "r", false, "ignored")
			return func(ctx context.Context, c *cli.Console, args []string) error {
				if !*lazy {
					return control.Unmount(ctx, args[0], *force)
				}
				umount := exec.CommandContext(ctx, "umount", "--internal-only", "--lazy", "--", args[0])
				umount.Stdout, umount.Stderr = c.Out, c.Err
				return umount.Run()
			}
		},
	}
}
