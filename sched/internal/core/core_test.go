package core

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
	"mrvfs/sched/internal/timeline"
)

const testDisks = 3

// A monkey makes any call at any time, and keeps count of what it is owed.
type monkey struct {
	*Core
	*rand.Rand
	plans   []*profile.Plan
	open    []*Stream
	aheads  []*Ahead
	flying  []*Transfer
	held    []*cache.Block
	waiting int // Gets and Requests that have not ended
}

// plan returns a title in stripes of two segments and their parity.
func (m *monkey) plan(name int) *profile.Plan {
	p := &profile.Plan{Title: fmt.Sprint(name), Adaptive: m.IntN(3) == 0, Growing: m.IntN(6) == 0, Tables: m.Int64N(1 << 18)}
	component := int64(1+m.IntN(12)) * layout.BlockSize
	segments := 2 * (1 + m.Int64N(15))
	for s := range segments * 3 / 2 {
		stripe, place := s/3, s%3
		for level := range int64(2) {
			n := profile.Need{Level: uint8(level + 1), Group: int32(1 + 2*stripe + level), Standby: place == 2}
			n.From = (2*stripe + place%2) * 2 * component
			if n.To = n.From + 2*component; n.Standby {
				n.To += 2 * component
			}
			n.Disk, n.Length = layout.DiskIndex((s+stripe)%testDisks), component
			n.Offset = layout.DiskOffset(int64(name)<<30 + (2*stripe+level)*component)
			p.Needs = append(p.Needs, n)
		}
	}
	slices.SortStableFunc(p.Needs, func(a, b profile.Need) int { return int(a.From - b.From) })
	p.Marks = []profile.Mark{{}, {Offset: segments * 2 * component, At: time.Duration(segments*(1+m.Int64N(5000))) * time.Millisecond}}
	return p
}

func pick[T any](m *monkey, list []T) T { return list[m.IntN(len(list))] }

func (m *monkey) get(st *Stream, r cache.Read) {
	r.Length = min(r.Length, 2*layout.BlockSize)
	blocks, w := m.Get(st, r, nil)
	switch {
	case w == nil && st != nil && !m.failed(blocks[0]):
		m.Played(st, blocks[0])
	case w != nil && m.IntN(4) == 0:
		m.Cancel(w, r.Disk)
	case w != nil:
		m.waiting++
		w.Wake = func() { m.waiting, m.held = m.waiting-1, append(m.held, blocks...) }
		return
	}
	m.held = append(m.held, blocks...)
}

func (m *monkey) useStream(st *Stream) {
	p := st.profile.Plan
	switch choice := m.IntN(60); choice {
	case 0:
		m.Close(st)
	case 1:
		m.Pause(st)
	case 2:
		m.Resume(st)
	case 3:
		m.Replan(st, m.Analyse(pick(m, m.plans)))
	case 4:
		_ = m.Change(st, m.Analyse(pick(m, m.plans)))
	case 5, 6:
		m.Advance(st, m.Int64N(p.Marks[1].Offset*9/8), 1<<17)
	case 7, 8, 9:
		m.Advance(st, max(0, st.position+(m.Int64N(9)-4)<<17), 1<<17)
	case 10, 11:
		m.Level(st, st.position, st.position+m.Int64N(1<<22))
	default:
		if i := slices.IndexFunc(p.Needs, func(n profile.Need) bool { return n.To > st.position }); i >= 0 && !m.Advance(st, st.position, 1<<17) {
			m.get(st, p.Needs[i].Read)
		}
	}
}

func (m *monkey) act() {
	disk, read := layout.DiskIndex(m.IntN(testDisks)), pick(m, pick(m, m.plans).Needs).Read
	switch choice := m.IntN(300); {
	case choice == 0:
		m.Drop(disk)
	case choice < 4:
		m.Attach(disk, layout.Calibration{Rate: 20e6, Position: 5 * time.Millisecond})
	case choice < 6:
		m.SetReadable(disk, m.IntN(4) > 0)
	case choice < 12:
		if st, refusal := m.Admit(m.Analyse(pick(m, m.plans)), Owner{}); refusal == nil {
			m.open = append(m.open, st)
		}
	case choice < 16:
		m.aheads = append(m.aheads, m.Prefetch(read))
	case choice < 20 && len(m.aheads) > 0:
		pick(m, []func(*Ahead){m.DropAhead, m.SpendAhead})(pick(m, m.aheads))
	case choice < 24:
		m.get(nil, read)
	case choice < 26:
		m.Forget(read)
	case choice < 28:
		m.held = append(m.held, m.Take())
	case choice < 32:
		m.waiting++
		m.Submit(&Request{Extent: read.Extent, Op: OpWrite, Class: pick(m, []Class{Metadata, Ordinary, Upkeep}), Done: func(error) { m.waiting-- }})
	case choice < 50:
		m.SetTime(m.now + TickEvery)
		m.Tick()
		m.releaseHeld()
	case choice < 150:
		m.finishOne()
	case len(m.open) > 0:
		m.useStream(pick(m, m.open))
	}
}

func (m *monkey) finishOne() {
	for t := m.Next(); t != nil; t = m.Next() {
		m.flying = append(m.flying, t)
	}
	if len(m.flying) > 0 {
		t, err := pick(m, m.flying), error(nil)
		if m.flying = remove(m.flying, t); m.IntN(50) == 0 {
			err = errors.New("medium error")
		}
		m.Done(t, err)
	}
}

func (m *monkey) releaseHeld() {
	for _, b := range m.held {
		m.cache.Release(b)
	}
	m.held = nil
}

// checkBooks compares each timeline with the work that the streams have booked.
func (m *monkey) checkBooks(t *testing.T) {
	var want [layout.MaxDisks]time.Duration
	for _, st := range m.streams {
		for _, f := range st.window {
			if f.booked {
				want[f.span.Disk] += f.cost
			}
		}
		for i := st.next; st.booked && i < st.unbooked; i++ {
			want[st.profile.Jobs[i].Disk()] += m.model.Cost(&st.profile.Jobs[i], st.level)
		}
	}
	for i, d := range m.disks {
		var got time.Duration
		for _, work := range d.timeline.Slots(1) {
			if got += work; work < 0 {
				t.Fatalf("disk %d has negative work", i)
			}
		}
		if got != want[i] {
			t.Fatalf("disk %d has %v booked, the streams %v", i, got, want[i])
		}
	}
}

func seeds() uint64 {
	if os.Getenv("MRVFS_LONG") != "" {
		return 5000
	}
	return 400
}

func TestAnyOrderOfCallsKeepsTheBooks(t *testing.T) {
	for seed := range seeds() {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := &monkey{Rand: rand.New(rand.NewPCG(seed, 0))}
			rule, err := policy.Parse(pick(m, []string{"smoothed", "vbrsim", "average"}))
			if err != nil {
				t.Fatal(err)
			}
			m.Core = New(Config{
				Memory: 4 << (20 + m.IntN(7)), BlockSize: layout.BlockSize, Lock: new(sync.Mutex),
				Policy: rule, Sharing: seed%2 == 0, Parity: m.IntN(2), Share: DefaultShare,
			})
			for name := range 5 {
				m.plans = append(m.plans, m.plan(name))
			}
			for step := range 6000 {
				if m.act(); step%50 == 0 {
					m.checkBooks(t)
				}
			}
			for range 10_000 {
				m.finishOne()
			}
			if m.waiting != 0 {
				t.Errorf("%d calls never ended", m.waiting)
			}
			m.ShutDown()
			for m.finishOne(); len(m.flying) > 0; {
				m.finishOne()
			}
			m.releaseHeld()
			if s := m.Status(); s.Memory.Held != 0 || s.Memory.Reserved != 0 || len(m.titles)+len(m.starting) != 0 {
				t.Errorf("left behind: %+v, %d titles, %d starts", s.Memory, len(m.titles), len(m.starting))
			}
			for _, d := range m.disks {
				if slack := m.outlook(d).Slack; slack < timeline.Plenty/2 || len(d.pending) > 0 {
					t.Errorf("disk %d is left with slack %v and %d jobs", d.index, slack, len(d.pending))
				}
			}
		})
	}
}

// writing returns a core with one disk, and the transfers that it begins of 24 MiB
// of ordinary writes.
func writing() (*Core, []*Transfer) {
	c := New(Config{Memory: 64 << 20, BlockSize: layout.BlockSize, Lock: new(sync.Mutex), Share: DefaultShare})
	c.Attach(0, layout.Calibration{Rate: 100e6, Position: 5 * time.Millisecond})
	c.SetTime(time.Second)
	for i := range layout.DiskOffset(3) {
		c.Submit(&Request{Extent: layout.Extent{Offset: i << 23, Length: 8 << 20}, Op: OpWrite, Class: Ordinary, Done: func(error) {}})
	}
	var flying []*Transfer
	for t := c.Next(); t != nil; t = c.Next() {
		flying = append(flying, t)
	}
	return c, flying
}

func TestADeepQueueDrainsForMetadata(t *testing.T) {
	c, flying := writing()
	if len(flying) != deepFlying {
		t.Fatalf("a disk that only writes is given %d transfers", len(flying))
	}
	c.Submit(&Request{Extent: layout.Extent{Offset: 1 << 30, Length: layout.SectorSize}, Class: Metadata, Done: func(error) {}})
	for _, done := range flying {
		c.Done(done, nil)
		if next := c.Next(); next != nil {
			if next.Op != OpRead || c.InFlight() > maxFlying {
				t.Errorf("with %d in flight comes %+v", c.InFlight(), next)
			}
			return
		}
	}
	t.Error("the metadata is never read")
}

func TestADiskCannotPutATransferOffForEver(t *testing.T) {
	c, flying := writing()
	for _, done := range flying[1 : 1+maxOvertaken] {
		c.Done(done, nil)
	}
	if next := c.Next(); next != nil {
		t.Errorf("%+v is begun while the first waits", next)
	}
	if c.Done(flying[0], nil); c.Next() == nil {
		t.Error("nothing is begun after the first")
	}
}

func TestBlocksMakeWayForTables(t *testing.T) {
	const memory, tables = 64 << 20, 20 << 20
	m := &monkey{Rand: rand.New(rand.NewPCG(1, 1))}
	rule, err := policy.Parse("smoothed")
	if err != nil {
		t.Fatal(err)
	}
	m.Core = New(Config{Memory: memory, BlockSize: layout.BlockSize, Lock: new(sync.Mutex), Policy: rule})
	for i := range layout.DiskIndex(testDisks) {
		m.Attach(i, layout.Calibration{Rate: 1e9})
	}
	for m.cache.Room() > 0 {
		m.held = append(m.held, m.Take())
	}
	m.releaseHeld()
	plan := m.plan(0)
	plan.Tables = tables
	for {
		st, refusal := m.Admit(m.Analyse(plan), Owner{})
		if refusal != nil {
			if refusal.Resource != Memory || len(m.open) != 2 && len(m.open) != 3 {
				t.Fatalf("after %d streams: %v", len(m.open), refusal)
			}
			break
		}
		m.open = append(m.open, st)
		want := int64(len(m.open)) * tables
		if spare, got := m.SpareMemory(); got != want || spare != want || m.Status().Memory.Resident != memory-want {
			t.Fatalf("%d streams leave %d bytes for %d of tables: %+v", len(m.open), spare, got, m.Status().Memory)
		}
	}
	for _, st := range m.open {
		m.Close(st)
	}
	if m.cache.Room() != memory {
		t.Errorf("afterwards there is room for %d bytes", m.cache.Room())
	}
}
