package tools

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/pflag"

	"mrvfs/fs/control"
	"mrvfs/tools/internal/cli"
)

// demoViewers bounds the viewers that the demo offers in search of a refusal.
const demoViewers = 900

const demoDisks = "d0.img d1.img d2.img d3.img"

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:    "demo",
		Summary: "Show views and a refused reservation on a temporary volume",
		About: `It formats four image files in a temporary folder, mounts them and copies in a
video, which it makes with ffmpeg. Then it shows the views, adds viewers until
one is refused, and removes everything.

With --keep it goes on to add a few titles that browsers can play, leaves the
volume mounted, and prints the address of its page.`,
		Examples: []cli.Example{
			{Does: "See mrvfs work", Line: "mrvfs demo"},
			{Does: "Watch it in a browser", Line: "mrvfs demo --keep"},
		},
		Define: func(flags *pflag.FlagSet) cli.Action {
			keep := flags.Bool("keep", false, "leave the volume running, with a sample library and its page")
			return func(ctx context.Context, c *cli.Console, _ []string) error { return runDemo(ctx, c, *keep) }
		},
	}
}

// A demo runs real commands in its folder, and shows each as a user would type it.
type demo struct {
	*cli.Console
	ctx context.Context
	dir string
}

func runDemo(ctx context.Context, c *cli.Console, keep bool) error {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		return errors.New("the demo makes its video with ffmpeg, which is not installed")
	}
	dir, err := os.MkdirTemp("", "mrvfs-demo-")
	if err != nil {
		return err
	}
	d := demo{c, ctx, dir}
	steps := []func() error{d.makeVolume, d.copyVideo, d.showViews, d.showRefusal}
	if keep {
		steps = append(steps, d.addLibrary, d.servePage)
	}
	for _, step := range steps {
		if err = step(); err != nil {
			break
		}
	}
	if keep && err == nil {
		return nil
	}
	return errors.Join(cmp.Or(ctx.Err(), err), d.cleanUp())
}

func (d demo) path(name string) string { return filepath.Join(d.dir, name) }

func (d demo) say(text string) { d.Printf("\n# %s\n", text) }

// show prints a command line and runs it.
func (d demo) show(line string) error {
	d.Printf("$ %s\n", line)
	return d.run(line)
}

// run runs a command line whose words hold no spaces.
func (d demo) run(line string) error {
	words := strings.Fields(line)
	program := words[0]
	if program == "mrvfs" {
		var err error
		if program, err = os.Executable(); err != nil {
			return err
		}
	}
	cmd := exec.CommandContext(d.ctx, program, words[1:]...)
	cmd.Args[0], cmd.Dir, cmd.Stdout, cmd.Stderr = words[0], d.dir, d.Out, d.Err
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", words[0], err)
	}
	return nil
}

func (d demo) makeVolume() error {
	d.say("Make a volume of four disks, and mount it.")
	if err := os.Mkdir(d.path("video"), 0o755); err != nil {
		return err
	}
	if err := d.show("mrvfs mkfs --size 256M --label demo " + demoDisks); err != nil {
		return err
	}
	return d.show("mrvfs mount --daemon --memory 128M --sharing=false --log mount.log " + demoDisks + " video")
}

func (d demo) copyVideo() error {
	d.say("Copy in a video. It is indexed on the way.")
	err := d.run("ffmpeg -nostdin -v error -f lavfi -i testsrc2=s=640x360:r=25:d=20 -f lavfi -i sine=440:d=20" +
		" -c:v mpeg2video -q:v 2 -g 15 -bf 2 -c:a mp2 -b:a 128k movie.ts")
	if err != nil {
		return err
	}
	if err := d.show("cp movie.ts video/"); err != nil {
		return err
	}
	return d.show("mrvfs info video/movie.ts")
}

func (d demo) showViews() error {
	d.say("Its views take no space and are not listed, but any player can open them.")
	if err := d.show("ls video"); err != nil {
		return err
	}
	if err := d.show("ls -lhS video/movie@high.ts video/movie@medium.ts video/movie@low.ts"); err != nil {
		return err
	}
	return d.show("cmp movie.ts video/movie@high.ts")
}

func (d demo) showRefusal() error {
	d.say("Viewers of movie@rt.ts are never starved, so one too many is refused at once.")
	var viewers []io.Closer
	defer func() {
		for _, v := range viewers {
			_ = v.Close() // It was only read.
		}
	}()
	for len(viewers) < demoViewers {
		f, err := os.Open(d.path("video/movie@rt.ts"))
		if errors.Is(err, syscall.EBUSY) {
			d.Printf("%d viewers are admitted. The next gets: %v\n", len(viewers), syscall.EBUSY)
			return d.showReason()
		} else if err != nil {
			return err
		}
		viewers = append(viewers, f)
	}
	return fmt.Errorf("none of %d viewers was refused", demoViewers)
}

func (d demo) showReason() error {
	status, err := control.Status(d.ctx, d.path("video"))
	if err != nil {
		return err
	}
	return d.Tables(refusalTable(d.Console, status.Refusals))
}

// cleanUp goes ahead after an interrupt too.
func (d demo) cleanUp() error {
	d.ctx = context.WithoutCancel(d.ctx)
	if _, err := control.Status(d.ctx, d.path("video")); !errors.Is(err, control.ErrNotMounted) && !errors.Is(err, os.ErrNotExist) {
		d.say("Clean up.")
		if err := d.show("mrvfs unmount --force video"); err != nil {
			return fmt.Errorf("%s is left: %w", d.dir, err)
		}
	}
	return os.RemoveAll(d.dir)
}
