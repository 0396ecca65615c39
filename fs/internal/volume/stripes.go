package volume

import (
	"errors"
	"sync"

	"mrvfs/layout"
)

// writeStripes stores data, the bytes of c, in free space. The caller records
// the drafts or abandons them.
func (v *Volume) writeStripes(p layout.Policy, c layout.Content, data [][]byte, q *quota) ([]*layout.Draft, error) {
	var drafts []*layout.Draft
	runs := levelRuns{from: c.Offset, list: c.Runs, levels: c.Levels}
	for end := c.Offset + c.Length; c.Length > 0; {
		d, err := v.writeStripe(p, c, data, q)
		if err != nil {
			v.abandon(drafts)
			return nil, err
		}
		drafts = append(drafts, d)
		data = skipBytes(data, d.End()-c.Offset)
		runs.skipTo(d.End())
		c.Offset, c.Length, c.Runs = d.End(), end-d.End(), runs.list
	}
	return drafts, nil
}

func skipBytes(data [][]byte, n int64) [][]byte {
	for len(data) > 0 && n >= int64(len(data[0])) {
		data, n = data[1:], n-int64(len(data[0]))
	}
	if n > 0 {
		data[0] = data[0][n:]
	}
	return data
}

// writeStripe stores the start of c. If a disk fails it tries again, and after
// a second failure without that disk.
func (v *Volume) writeStripe(p layout.Policy, c layout.Content, data [][]byte, q *quota) (*layout.Draft, error) {
	var (
		once, twice diskMask
		cause       error
		committed   bool
	)
	for {
		a := v.allocator()
		a.avoid |= twice
		d, err := p.Place(a, c)
		switch {
		case err != nil && cause != nil:
			return nil, diskError{cause}
		case err != nil && a.avoid.count() == int(v.disks.count.Load()):
			return nil, diskError{errors.New("every disk has failed")}
		case err != nil && !committed:
			if err := v.commit(); err != nil { // which releases freed space
				return nil, err
			}
			committed = true
			continue
		case err != nil:
			return nil, err
		}
		failed, err := v.writeDraft(d, data, q)
		if err == nil {
			return d, nil
		}
		d.Abandon(a)
		if failed == 0 {
			return nil, err
		}
		once, twice, cause = once|failed, twice|once&failed, err
	}
}

// writeDraft writes a stripe to all its disks at once, and returns those that failed.
func (v *Volume) writeDraft(d *layout.Draft, data [][]byte, q *quota) (failed diskMask, err error) {
	var size int64
	for e := range d.Extents() {
		size += (e.Length + layout.BlockSize - 1) &^ (layout.BlockSize - 1)
	}
	defer q.encoding.reserve(size)()
	blocks := scratch{sched: v.sched}
	defer blocks.release()
	images, err := d.Encode(data, blocks.take)
	if err != nil {
		return 0, err
	}
	if err := v.store.Writable(); err != nil {
		return 0, diskError{err}
	}
	errs := make([]error, len(images))
	inParallel(len(images), func(i int) {
		errs[i] = q.disk(images[i].Disk).Write(images[i].Blocks, images[i].Offset)
	})
	for i, e := range errs {
		if e != nil {
			v.suspect(images[i].Disk, e)
			failed, err = failed|1<<images[i].Disk, e
		}
	}
	return failed, err
}

// inParallel calls work for 0 to n-1, and returns when all calls have.
func inParallel(n int, work func(i int)) {
	var wg sync.WaitGroup
	for i := 1; i < n; i++ {
		wg.Go(func() { work(i) })
	}
	if n > 0 {
		work(0)
	}
	wg.Wait()
}

func (v *Volume) abandon(drafts []*layout.Draft) {
	for _, d := range drafts {
		d.Abandon(v.allocator())
	}
}
