package sched_test

import (
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/sched"
)

// An instantDisk answers at once and moves nothing.
type instantDisk struct{ timedDisk }

func (*instantDisk) Read([][]byte, layout.DiskOffset) error { return nil }

func instantRig(b *testing.B, memory int64) *rig {
	r := newRig(b, 4, sched.Config{Memory: memory})
	for i := range layout.DiskIndex(4) {
		r.Attach(i, new(instantDisk), layout.Calibration{Rate: 1.5 * diskRate, Position: seek, Seek: seek})
	}
	return r
}

// byLevel splits each need in three, and marks every GOP, as for a real video.
func byLevel(p *sched.Plan) *sched.Plan {
	const gop = 600 * time.Millisecond
	out := &sched.Plan{Title: p.Title}
	for _, n := range p.Needs {
		whole := n.Length
		for level, blocks := range []int64{20, 38, 70} {
			n.Level, n.Length = uint8(level+1), min(whole, blocks*block)
			out.Needs = append(out.Needs, n)
			n.Offset, whole = n.End(), whole-n.Length
		}
	}
	for at := time.Duration(0); at <= p.Duration(); at += gop {
		out.Marks = append(out.Marks, sched.Mark{Offset: int64(float64(size(p)) * at.Seconds() / p.Duration().Seconds()), At: at})
	}
	return out
}

// BenchmarkAdmit admits a two-hour title that is new to the scheduler, among 200
// such streams at play; "start" also books it, at the first read.
func BenchmarkAdmit(b *testing.B) {
	for _, name := range []string{"open", "start"} {
		b.Run(name, func(b *testing.B) {
			r := instantRig(b, 4096*mib)
			for i := range int64(200) {
				if err := r.admit(byLevel(r.title(2e6, 2*time.Hour))).Advance(b.Context(), i*mib, readSize); err != nil {
					b.Fatal(err)
				}
			}
			p := byLevel(r.title(2e6, 2*time.Hour))
			for b.Loop() {
				st := r.admit(p)
				if name == "start" {
					if err := st.Advance(b.Context(), 0, readSize); err != nil {
						b.Fatal(err)
					}
				}
				st.Close()
			}
		})
	}
}

// BenchmarkHit is the scheduler's part in reading 128 KiB, read-ahead included.
func BenchmarkHit(b *testing.B) {
	r := instantRig(b, 1024*mib)
	p := r.title(2*mib, 10*time.Minute)
	st := r.admit(p)
	b.SetBytes(readSize)
	for off := int64(0); b.Loop(); off = (off + readSize) % size(p) {
		r.read(st, p, off)
	}
}
