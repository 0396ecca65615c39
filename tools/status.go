package tools

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/sched"
	"mrvfs/tools/internal/cli"
)

const (
	watchInterval = time.Second
	// watchedEvents is how many refusals and misses a live view has room for.
	watchedEvents = 3
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Args: "DIR",
		Summary: "Show a mount's disks, streams, refusals and missed deadlines",
		About: `LOAD is the share of the last few seconds that a disk was busy, and RESERVED the
share of its time that streams hold. SLOWDOWN is its observed cost over the
calibrated one. Each refusal says what ran out, and which lower level had room.
Counts are since the volume was mounted.`,
		Examples: []cli.Example{
			{Does: "Watch the disks while viewers arrive", Line: "mrvfs status --watch /mnt/video"},
			{Does: "Feed a monitoring script", Line: "mrvfs status --json /mnt/video"},
		},
		Define: func(flags *pflag.FlagSet) cli.Action {
			asJSON := flags.Bool("json", false, "print JSON")
			watch := flags.BoolP("watch", "w", false, "show it afresh each second, until interrupted")
			return func(ctx context.Context, c *cli.Console, args []string) error {
				show := func(c *cli.Console) error {
					status, err := control.Status(ctx, args[0])
					switch {
					case err != nil:
						return err
					case *asJSON:
						return c.JSON(status)
					case *watch:
						status.Refusals, status.Misses = latest(status.Refusals), latest(status.Misses)
					}
					return printStatus(c, status)
				}
				if *watch {
					return c.Watch(ctx, watchInterval, show)
				}
				return show(c)
			}
		},
	}
}

func latest[T any](events []T) []T { return events[max(0, len(events)-watchedEvents):] }

// printStatus puts the streams last, since a screen may not hold them all.
func printStatus(c *cli.Console, s fs.Status) error {
	return c.Tables(summaryTable(c, s), diskTable(c, s), refusalTable(c, s.Refusals), missTable(c, s.Misses), streamTable(c, s.Streams))
}

func summaryTable(c *cli.Console, s fs.Status) *cli.Table {
	health := "healthy"
	if s.Degraded {
		health = "DEGRADED"
	}
	if s.ReadOnly {
		health += ", read-only"
	}
	t := c.Table()
	t.Row("volume", volumeName(s.Label, s.UUID))
	t.Row("layout", describeLayout(s.Layout, s.Parity, s.SegmentSize))
	t.Row("health", fmt.Sprintf("%s; %d blocks healed, %d reads failed", health, s.Healed, s.ReadErrors))
	t.Row("space", fmt.Sprintf("%s free of %s", cli.Size(s.Free), cli.Size(s.Total)))
	t.Row("memory", fmt.Sprintf("%s reserved of %s; %s in use of %s",
		cli.Size(s.Memory.Reserved), cli.Size(s.Memory.Reservable), cli.Size(s.Memory.Held), cli.Size(s.Memory.Limit)))
	t.Row("streams", fmt.Sprintf("%d now; %d admitted (%s), %d refused, %d missed deadlines",
		len(s.Streams), s.Admitted, s.Policy, s.Refused, s.MissedDeadlines))
	for _, job := range s.Jobs {
		t.Row("upkeep", fmt.Sprintf("%s: %s of %s", job.Name, cli.Size(job.Done), cli.Size(job.Total)))
	}
	for _, d := range s.Disks {
		if d.Fault != "" {
			t.Row("fault", fmt.Sprintf("disk %d: %s", d.Index, d.Fault))
		}
	}
	return t
}

func diskTable(c *cli.Console, s fs.Status) *cli.Table {
	t := c.Table("INDEX", "STATE", "USED", "LOAD", "RESERVED", "SLOWDOWN", "READ", "WRITTEN", "BAD", "DISK")
	for _, d := range s.Disks {
		t.Row(d.Index, d.State, fmt.Sprint(cli.Size(d.Used), "/", cli.Size(d.Size)), gauge(d.Load), percent(d.Reserved),
			fmt.Sprintf("%.2f", d.Slowdown), cli.Size(d.BytesRead), cli.Size(d.BytesWritten), d.BadBlocks, cmp.Or(d.Name, "(missing)"))
	}
	return t
}

func gauge(share float64) string {
	const width = 10
	full := max(0, min(int(share*width+0.5), width))
	return fmt.Sprintf("%s%s %4s", strings.Repeat("#", full), strings.Repeat(".", width-full), percent(share))
}

func refusalTable(c *cli.Console, refusals []sched.Refused) *cli.Table {
	t := c.Table("REFUSED", "AGO", "WOULD FIT", "BECAUSE")
	for _, r := range refusals {
		t.Row(r.Name, r.Age.Round(time.Second), cmp.Or(r.WouldFit, "-"), r.Reason)
	}
	return t
}

func missTable(c *cli.Console, misses []sched.Miss) *cli.Table {
	t := c.Table("MISSED DEADLINE", "AGO", "LATE", "AT")
	for _, m := range misses {
		at := "its start"
		if m.Disk >= 0 {
			at = fmt.Sprint("disk ", m.Disk)
		}
		t.Row(m.Name, m.Age.Round(time.Second), m.Late.Round(time.Millisecond), at)
	}
	return t
}

// streamTable lists the streams that have missed deadlines first.
func streamTable(c *cli.Console, streams []sched.StreamStatus) *cli.Table {
	slices.SortFunc(streams, func(a, b sched.StreamStatus) int {
		return cmp.Or(cmp.Compare(b.MissedDeadlines, a.MissedDeadlines), cmp.Compare(a.ID, b.ID))
	})
	t := c.Table("STREAM", "USER", "STATE", "RATE", "POSITION", "BUFFERED", "MISSED", "NAME")
	for _, s := range streams {
		t.Row(s.ID, s.UID, s.State, cli.Rate(8*s.Rate).String()+"b/s", cli.Size(s.Position), s.Buffered.Round(100*time.Millisecond), s.MissedDeadlines, s.Name)
	}
	return t
}
