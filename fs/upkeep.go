package fs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
	"mrvfs/meta"
)

// CheckOptions say how far Check goes.
type CheckOptions struct {
	// Repair mends what can be mended. Without it nothing is written.
	Repair bool
	// Data also reads every block of every file.
	Data bool
	// Degraded checks the disks that are there. Without it a disk that is not
	// named is an error, and one that is stale or illegible counts as damage.
	Degraded bool
	// Progress, if set, follows the reading of the data.
	Progress func(Progress)
}

// Check examines a volume that is not in use. Damage is in the report; an error
// means that the check could not run.
func Check(names []string, o CheckOptions) (CheckReport, error) {
	disks, err := openDisks(names, Options{ReadOnly: !o.Repair, Degraded: o.Degraded, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return CheckReport{}, err
	}
	report, err := check(disks, o)
	return report, errors.Join(err, layout.CloseAll(disks))
}

func check(disks []layout.Disk, o CheckOptions) (CheckReport, error) {
	set, err := meta.Assemble(disks, true)
	if err != nil {
		return CheckReport{}, err
	}
	absences := set.Absences()
	if o.Degraded {
		absences = nil
	} else if len(disks) < len(set.Disks()) {
		// A repair would leave a disk stale that was merely not named.
		return CheckReport{}, fmt.Errorf("%w: %w", meta.ErrDegraded, errors.Join(absences...))
	}
	report, err := volume.Check(disks, volume.CheckOptions{Repair: o.Repair, Data: o.Data, Progress: o.Progress})
	for _, absence := range absences {
		report.Problems = append(report.Problems, volume.Problem{Text: absence.Error()})
		report.Found, report.Left = report.Found+1, report.Left+1
	}
	return report, err
}

// Scrub reads every block and heals what it can. Like all upkeep it takes only
// the disk time that others leave, and stops when ctx ends. Progress may be nil.
func (v *Volume) Scrub(ctx context.Context, progress func(Progress)) (UpkeepReport, error) {
	return v.core().Scrub(ctx, progress)
}

// Compact moves fragmented and misplaced files to their proper layout.
func (v *Volume) Compact(ctx context.Context, progress func(Progress)) (UpkeepReport, error) {
	return v.core().Compact(ctx, progress)
}

// Replace rebuilds the disk of the given index onto the named one, which it
// overwrites. [Provide] checks beforehand that this does no harm.
func (v *Volume) Replace(ctx context.Context, index layout.DiskIndex, name string, progress func(Progress)) (UpkeepReport, error) {
	d, err := layout.Open(name, layout.ReadWrite)
	if err != nil {
		return UpkeepReport{}, err
	}
	return v.core().Replace(ctx, index, d, progress)
}

// Grow adds the named disks, which it overwrites, and spreads the files over them.
func (v *Volume) Grow(ctx context.Context, names []string, progress func(Progress)) (UpkeepReport, error) {
	disks, err := layout.OpenAll(names, layout.ReadWrite)
	if err != nil {
		return UpkeepReport{}, err
	}
	return v.core().Grow(ctx, disks, progress)
}

// Calibrate measures every disk again and returns the results by index.
func (v *Volume) Calibrate(ctx context.Context) ([]layout.Calibration, error) {
	return v.core().Calibrate(ctx)
}
