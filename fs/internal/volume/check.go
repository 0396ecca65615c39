package volume

import (
	"context"
	"errors"
	"fmt"

	"mrvfs/layout"
	"mrvfs/meta"
)

// CheckOptions say how far Check goes.
type CheckOptions struct {
	// Repair mends what can be mended. Without it nothing is written.
	Repair bool
	// Data also reads every block of every file.
	Data     bool
	Progress func(Progress)
}

// A Problem is one thing that is wrong with a volume.
type Problem struct {
	Text     string `json:"text"`
	Repaired bool   `json:"repaired"`
}

// A CheckReport is the result of Check.
type CheckReport struct {
	// Problems lists the first that were found. Found counts all, and Left those
	// that remain.
	Problems []Problem `json:"problems"`
	Found    int       `json:"found"`
	Left     int       `json:"left"`
	// Damaged names the files that have lost data.
	Damaged   []string `json:"damaged"`
	Inodes    int64    `json:"inodes"`
	UsedBytes int64    `json:"used_bytes"`
}

func (r *CheckReport) add(repaired bool, format string, n int64) {
	if n == 0 {
		return
	}
	r.Problems = append(r.Problems, Problem{Text: fmt.Sprintf(format, n), Repaired: repaired})
	if r.Found++; !repaired {
		r.Left++
	}
}

// Check examines a volume that is not in use, and leaves the disks open. Damage
// is in the report; an error means that the check could not run.
func Check(disks []layout.Disk, o CheckOptions) (CheckReport, error) {
	set, err := meta.Assemble(disks, true)
	if err != nil {
		return CheckReport{}, err
	}
	found, err := meta.Check(set, meta.CheckOptions{Repair: o.Repair})
	report := CheckReport{
		Problems: []Problem{}, Found: found.Found, Left: found.Left, Damaged: append([]string{}, found.Damaged...),
		Inodes: found.Inodes, UsedBytes: found.UsedBytes,
	}
	for _, p := range found.Problems {
		report.Problems = append(report.Problems, Problem(p))
	}
	if err != nil || !o.Data {
		return report, err
	}
	data, err := checkData(disks, o)
	report.add(o.Repair, "%d blocks of data are bad, and parity has their contents", data.Healed)
	report.add(false, "%d blocks of data are lost", data.Lost)
	report.Damaged = append(report.Damaged, data.Damaged...)
	if err != nil && report.Left > 0 {
		report.Problems = append(report.Problems, Problem{Text: "not all data could be checked: " + err.Error()})
		return report, nil
	}
	return report, err
}

// borrowed is a disk that its lender closes.
type borrowed struct{ layout.Disk }

func (borrowed) Close() error { return nil }

func checkData(disks []layout.Disk, o CheckOptions) (UpkeepReport, error) {
	lent := make([]layout.Disk, len(disks))
	for i, d := range disks {
		lent[i] = borrowed{d}
	}
	v, err := open(lent, Options{Degraded: true, ReadOnly: !o.Repair})
	if err != nil {
		return UpkeepReport{}, err
	}
	report, err := v.Scrub(context.Background(), o.Progress)
	return report, errors.Join(err, v.Close())
}
