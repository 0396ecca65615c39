package tools

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/mount"
	"mrvfs/layout"
	"mrvfs/sched"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/daemon"
)

const (
	maxMemory = 16 << 40
	// A thread that blocks on a disk or on FUSE keeps its place in Go's scheduler
	// for a while. With fewer places than minProcs, other work waits for that.
	minProcs = 4
)

func mountCommand() *cli.Command {
	return &cli.Command{
		Name: "mount", Args: "DISK... DIR",
		Summary: "Show a volume as a directory",
		About: `The disks may come in any order; mrvfs:LABEL or mrvfs:UUID finds them in /dev.
A dead mount on DIR is cleared first. Users other than root need fusermount3.

The command runs until the volume is unmounted. On SIGTERM or SIGINT it unmounts,
even if files are open, and stores what was written. It tells systemd when it is
ready, so it suits a service of Type=notify.

With --daemon it returns once DIR answers, or fails with the reason. The log then
goes to --log, else to standard error if that is a file, else to syslog.

The options of -o are ro, allow_other, noatime, nofail, [no]exec, [no]suid,
[no]dev, sync and fsname=NAME, and any flag below without its dashes, such as
memory=3G or degraded.

If the variable MRVFS_PPROF names a file, a CPU profile of the whole mount is
written there, and a profile of the heap beside it.`,
		Examples: []cli.Example{
			{Does: "Mount image files in the background", Line: "mrvfs mount --daemon d?.img /mnt/video"},
			{Does: "Serve all users, with more memory for streams", Line: "mrvfs mount --daemon --memory 3G -o allow_other mrvfs:films /srv/films"},
		},
		Define: func(flags *pflag.FlagSet) cli.Action { return addMountFlags(flags).run },
	}
}

// A mounter holds the flags of mount.
type mounter struct {
	flags      *pflag.FlagSet
	background bool
	sharing    bool
	options    []string
	volume     fs.Options
	kernel     mount.Options
	log        daemon.LogOptions
	http       httpFlags
	*finder
}

func addMountFlags(flags *pflag.FlagSet) *mounter {
	m := &mounter{flags: flags, volume: fs.Options{Memory: fs.DefaultMemory}}
	flags.BoolVar(&m.background, "daemon", false, "go on in the background once DIR answers")
	flags.Var((*cli.Size)(&m.volume.Memory), "memory", "use this much for all buffers and caches")
	flags.StringVar(&m.volume.Admission, "admission", sched.Policy{}.String(), "admit streams by this `POLICY`: smoothed, peak, instantaneous, average, vbrsim, data-limit or statistical[=P]")
	flags.BoolVar(&m.sharing, "sharing", true, "let viewers of one title share reads; --sharing=false stops it")
	flags.BoolVar(&m.volume.Degraded, "degraded", false, "start without disks that are missing, stale or failed")
	flags.Float64Var(&m.volume.OrdinaryShare, "ordinary-share", 0, "keep this `FRACTION` of disk time for ls, cp and the like; 0 gives the default, 0.02")
	flags.IntVar(&m.volume.StreamsPerUser, "user-streams", 0, "allow each other user at most `N` reservations; 0 sets no such limit")
	flags.Float64Var(&m.volume.UserShare, "user-share", fs.DefaultUserShare, "let each other user reserve at most this `FRACTION` of the volume")
	flags.StringArrayVarP(&m.options, "options", "o", nil, "mount `OPTIONS`, separated by commas")
	m.http.add(flags)
	m.finder = addFinder(flags)
	m.log.AddFlags(flags)
	return m
}

// settle applies -o and checks the flags.
func (m *mounter) settle() (err error) {
	var rest []string
	for option := range strings.SplitSeq(strings.Join(m.options, ","), ",") {
		name, value, valued := strings.Cut(option, "=")
		flag := m.flags.Lookup(name)
		if flag == nil || name == "options" {
			rest = append(rest, option)
			continue
		}
		if !valued {
			value = flag.NoOptDefVal
		}
		if err := m.flags.Set(name, value); err != nil {
			return cli.Usagef("%w", err)
		}
	}
	if m.kernel, err = mount.ParseOptions(strings.Join(rest, ",")); err != nil {
		return cli.Usagef("%w", err)
	}
	if _, err := sched.ParsePolicy(m.volume.Admission); err != nil {
		return cli.Usagef("%w", err)
	}
	switch share := m.volume.UserShare; {
	case m.volume.Memory < fs.MinMemory || m.volume.Memory > maxMemory:
		return cli.Usagef("--memory is %s to %s, not %s", cli.Size(fs.MinMemory), cli.Size(maxMemory), cli.Size(m.volume.Memory))
	case !(m.volume.OrdinaryShare >= 0 && m.volume.OrdinaryShare < 1):
		return cli.Usagef("--ordinary-share is at least 0 and below 1, not %v", m.volume.OrdinaryShare)
	case m.volume.StreamsPerUser < 0:
		return cli.Usagef("--user-streams cannot be negative")
	case !(share > 0 && share <= 1):
		return cli.Usagef("--user-share is above 0 and at most 1, not %v", share)
	}
	m.volume.NoSharing, m.volume.ReadOnly = !m.sharing, m.kernel.ReadOnly
	return m.http.check()
}

func (m *mounter) run(ctx context.Context, c *cli.Console, args []string) error {
	if err := m.settle(); err != nil {
		return err
	}
	disks, err := m.resolve(args[:len(args)-1])
	if err != nil {
		return err
	}
	return m.start(ctx, c, disks, args[len(args)-1])
}

// start serves the volume, in this process or in a detached copy of it.
func (m *mounter) start(ctx context.Context, c *cli.Console, disks []string, dir string) error {
	process := daemon.Current()
	if m.background && !process.Detached() {
		status, err := daemon.Detach(ctx, c.Err)
		if status != 0 {
			return cli.ExitError(status)
		}
		return err
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if err := mount.Prepare(dir); err != nil {
		return err
	}
	log, err := process.Logger(c.Err, m.log)
	if err != nil {
		return err
	}
	stopProfile, err := daemon.Profile(os.Getenv("MRVFS_PPROF"))
	if err != nil {
		return err
	}
	return errors.Join(m.serve(ctx, process, log, absolute(disks), dir), stopProfile())
}

// serve mounts the volume, and returns when it is unmounted and closed.
func (m *mounter) serve(ctx context.Context, process *daemon.Process, log *slog.Logger, disks []string, dir string) error {
	m.volume.LimitHeap = os.Getenv("GOMEMLIMIT") == ""
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < minProcs {
		runtime.GOMAXPROCS(minProcs)
	}
	m.volume.Log, m.kernel.Log = log, log
	service, err := m.http.listen()
	if err != nil {
		return err
	}
	defer service.stop()
	v, err := fs.Open(disks, m.volume)
	if err != nil {
		return suggestDegraded(err)
	}
	if err := service.start(v, log); err != nil {
		return errors.Join(err, v.Close())
	}
	status := v.Status()
	if m.kernel.Name == "" {
		m.kernel.Name = status.Label
	}
	stopRejoining := func() {}
	if !m.volume.ReadOnly {
		stopRejoining = v.Rejoin(disks, log)
	}
	m.kernel.BeforeClose = func() {
		process.Stopping()
		service.stop()
		stopRejoining()
	}
	server, err := mount.Mount(v, dir, m.kernel)
	if err != nil {
		service.stop()
		stopRejoining()
		return errors.Join(err, v.Close())
	}
	process.Ready("serving " + cli.Printable(dir))
	log.Info("mounted", "dir", dir, "volume", status.UUID, "label", status.Label, "pid", os.Getpid())
	defer context.AfterFunc(ctx, func() {
		if err := server.Unmount(true); err != nil {
			log.Error("cannot stop yet", "dir", dir, "cause", err)
		}
	})()
	if err := server.Wait(); err != nil {
		log.Error("unmounted with data lost", "dir", dir, "cause", err)
		return err
	}
	log.Info("unmounted", "dir", dir)
	return nil
}

// absolute returns names that mean the same in every working directory.
func absolute(disks []string) []string {
	names := slices.Clone(disks)
	for i, name := range names {
		if abs, err := filepath.Abs(name); err == nil && !layout.Remote(name) && !strings.Contains(name, "..") {
			names[i] = abs
		}
	}
	return names
}
