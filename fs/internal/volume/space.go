package volume

import (
	"fmt"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

// spaceSlack is kept back from files for what no write can foresee: the
// rounding of pieces to sectors, and the end of an index.
const spaceSlack = 1 << 20

var errFull = fmt.Errorf("the volume is full: %w", syscall.ENOSPC)

// Space is the size of a volume, in bytes of large files.
type Space struct {
	Total, Free int64
	Inodes      int64
}

// Space returns the size of the volume. Data in flight counts as stored.
func (v *Volume) Space() Space {
	disks := v.store.Space()
	total, free := make([]int64, len(disks)), make([]int64, len(disks))
	down := v.disks.unusable()
	for i, d := range disks {
		total[i], free[i] = d.Total, d.Free+d.Freeing
		if down.has(layout.DiskIndex(i)) {
			free[i] = -1
		}
	}
	s := Space{Total: max(v.capacity(total)-spaceSlack, 0), Inodes: v.store.InodeCount()}
	s.Free = min(max(v.capacity(free)-spaceSlack-v.promised.Load()-v.buffered.Load()*layout.BlockSize, 0), s.Total)
	return s
}

func (v *Volume) capacity(room []int64) int64 {
	return layout.Policy{Kind: v.info.Layout, Parity: v.info.Parity}.Capacity(room)
}

// An allocator is the store as layout wants it, less the disks to avoid.
type allocator struct {
	*meta.Store
	avoid diskMask
}

func (v *Volume) allocator() allocator {
	return allocator{v.store, v.disks.unusable() | diskMask(v.disks.frozen.Load())}
}

func (a allocator) Room() []int64 {
	disks := a.Space()
	room := make([]int64, len(disks))
	for i, d := range disks {
		room[i] = d.Free
		if a.avoid.has(layout.DiskIndex(i)) {
			room[i] = -1
		}
	}
	return room
}

// hasRoom reports whether one more block of f can be buffered and still find
// space however badly all that is buffered gets placed: in small stripes, whose
// parity is a copy.
func (f *file) hasRoom() bool {
	v := f.v
	worst := (v.buffered.Load() + 1) * layout.BlockSize * int64(5+4*v.info.Parity) / 4
	spare := v.capacity(v.allocator().Room()) - v.promised.Load() - worst
	if promised := f.promised.Load(); promised > 0 {
		return spare+promised >= 0
	}
	if f.hidden {
		return spare >= 0
	}
	return spare >= spaceSlack
}

// makeRoom returns once hasRoom holds, or with ENOSPC. Storing what is buffered
// replaces the worst case with the truth, and a commit releases freed space.
func (f *file) makeRoom() error {
	const tries, pause = 20, 10 * time.Millisecond
	for try := 0; !f.hasRoom(); try++ {
		if try > 0 {
			if try > tries || !f.v.deleting() {
				return errFull
			}
			time.Sleep(pause)
		}
		_ = f.v.drainAll() // each file reports its own failure
		if err := f.v.commit(); err != nil {
			return err
		}
	}
	return nil
}

// countPromises adds up what fallocate had set aside before the volume opened.
func (v *Volume) countPromises() error {
	return v.eachListed(meta.PreallocatedFiles, func(id meta.InodeID) error {
		n, err := v.inode(id)
		v.promised.Add(n.Preallocated)
		return err
	})
}

// eachListed visits the inodes of a list outside any transaction.
func (v *Volume) eachListed(list meta.List, visit func(meta.InodeID) error) error {
	const batch = 256
	for from := meta.InodeID(0); ; {
		var ids []meta.InodeID
		err := v.store.View(func(tx *meta.Tx) error {
			return tx.Listed(list, from, func(id meta.InodeID) bool {
				ids = append(ids, id)
				return len(ids) < batch
			})
		})
		if err != nil || len(ids) == 0 {
			return err
		}
		for _, id := range ids {
			if err := visit(id); err != nil {
				return err
			}
		}
		from = ids[len(ids)-1] + 1
	}
}
