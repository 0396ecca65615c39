// Package cache owns the data buffers of a volume and finds them by their place
// on disk. It keeps what somebody holds, and a little that was just let go; the
// kernel's page cache is there for the rest.
package cache

import (
	"iter"
	"math/bits"
	"sync"
	"sync/atomic"

	"mrvfs/layout"
)

// A Read is a range of a disk, cut into blocks from its start; the last may be
// short. Any part of a Read that starts at one of its blocks is a Read.
type Read struct {
	layout.Extent
	// Stamp tells what lies there now from all that lay there before.
	Stamp uint64
}

// State says what a block holds.
type State uint8

const (
	// Blank blocks are free, or a caller's scratch.
	Blank State = iota
	// Wanted blocks have a place on disk, and no transfer yet.
	Wanted
	// Loading blocks are being read.
	Loading
	// Valid blocks hold what was read.
	Valid
	// Failed blocks could not be read, and can no longer be found.
	Failed
)

// A Block is one aligned buffer of layout.BlockSize bytes. It stays as it is
// until its last holder releases it.
type Block struct {
	cache   *Cache
	buf     []byte
	checked atomic.Bool

	// The rest is guarded by the cache's lock.
	place      Read
	state      State
	listed     bool // in the hash table
	keep       bool // worth keeping for a follower once released
	holders    int32
	err        error
	chain      *Block
	list       *list
	prev, next *Block
}

// Bytes returns the whole buffer. Of a short block only the start was read.
func (b *Block) Bytes() []byte { return b.buf }

// Checked reports whether SetChecked was called since the block was filled.
func (b *Block) Checked() bool { return b.checked.Load() }

// SetChecked records that the caller has verified the block's checksum.
func (b *Block) SetChecked() { b.checked.Store(true) }

// Hold adds a holder. The caller must be one already.
func (b *Block) Hold() {
	b.cache.lock.Lock()
	defer b.cache.lock.Unlock()
	b.cache.Hold(b)
}

// Release ends one hold.
func (b *Block) Release() {
	b.cache.lock.Lock()
	defer b.cache.lock.Unlock()
	b.cache.Release(b)
}

// Buffers is where a cache gets its memory.
type Buffers interface {
	// New returns a buffer that has not been used.
	New() []byte
	// Discard gives a buffer's pages back to the system; it stays usable.
	Discard([]byte)
}

// lingerBytes of released blocks stay, for reads that arrive out of order.
const lingerBytes = 32 << 20

// A Cache is a pool of blocks. Callers of its methods hold its lock; the
// methods of Block take it.
type Cache struct {
	lock      sync.Locker
	buffers   Buffers
	blockSize int64
	limit     int
	linger    int

	table    []*Block
	resident int // blocks whose pages exist
	held     int
	peak     int

	free, discarded list // blank, with and without pages
	spent, kept     list // valid and unheld, oldest first
}

// New returns a cache of so many bytes. With nil buffers its blocks have none.
func New(bytes, blockSize int64, buffers Buffers, lock sync.Locker) *Cache {
	limit := int(bytes / blockSize)
	return &Cache{
		lock: lock, buffers: buffers, blockSize: blockSize, limit: limit,
		linger: min(limit/4, int(lingerBytes/blockSize)),
		table:  make([]*Block, 1<<min(bits.Len(uint(limit)), 22)),
	}
}

// SetLimit changes the cache's size. Blocks past it go as soon as nobody holds them.
func (c *Cache) SetLimit(bytes int64) {
	c.limit = int(bytes / c.blockSize)
	for _, l := range [...]*list{&c.free, &c.spent, &c.kept} {
		for c.resident > c.limit && l.length > 0 {
			b := l.first
			l.remove(b)
			c.recycle(b)
		}
	}
}

// Blocks yields the blocks of r.
func (c *Cache) Blocks(r Read) iter.Seq[Read] {
	return func(yield func(Read) bool) {
		for end := r.End(); r.Offset < end; r.Offset += layout.DiskOffset(c.blockSize) {
			r.Length = min(c.blockSize, int64(end-r.Offset))
			if !yield(r) {
				return
			}
		}
	}
}

// Count returns the number of blocks in r.
func (c *Cache) Count(r Read) int { return int((r.Length + c.blockSize - 1) / c.blockSize) }

// Room returns the bytes that nobody holds. It is negative past the limit.
func (c *Cache) Room() int64 { return int64(c.limit-c.held) * c.blockSize }

// Held returns the bytes that somebody holds.
func (c *Cache) Held() int64 { return int64(c.held) * c.blockSize }

// Resident returns the bytes of memory in use, and the most there ever were.
func (c *Cache) Resident() (now, peak int64) {
	return int64(c.resident) * c.blockSize, int64(c.peak) * c.blockSize
}

func (c *Cache) bucket(r Read) **Block {
	h := (uint64(r.Offset)/layout.SectorSize + uint64(r.Disk)<<48 + r.Stamp) * 0x9e3779b97f4a7c15
	return &c.table[h>>40&uint64(len(c.table)-1)]
}

// Find returns the block that holds, or is about to hold, all of r.
func (c *Cache) Find(r Read) *Block {
	for b := *c.bucket(r); b != nil; b = b.chain {
		if p := &b.place; p.Offset == r.Offset && p.Disk == r.Disk && p.Stamp == r.Stamp && p.Length >= r.Length {
			return b
		}
	}
	return nil
}

// Take returns a blank block, held once. It goes past the limit if it must.
func (c *Cache) Take() *Block {
	var b *Block
	switch full := c.resident >= c.limit; {
	case c.free.length > 0:
		b = c.free.last
	case c.spent.length > c.linger:
		b = c.spent.first
	case full && c.kept.length > 0:
		b = c.kept.first
	case full && c.spent.length > 0:
		b = c.spent.first
	default:
		b = c.grow()
	}
	c.unlist(b)
	c.Hold(b)
	b.state, b.keep, b.err = Blank, false, nil
	b.checked.Store(false)
	return b
}

func (c *Cache) grow() *Block {
	c.resident++
	c.peak = max(c.peak, c.resident)
	if c.discarded.length > 0 {
		return c.discarded.last
	}
	b := &Block{cache: c}
	if c.buffers != nil {
		b.buf = c.buffers.New()
	}
	return b
}

// Want returns a new Wanted block for r, held once.
func (c *Cache) Want(r Read) *Block {
	b, head := c.Take(), c.bucket(r)
	b.place, b.state, b.listed = r, Wanted, true
	b.chain, *head = *head, b
	return b
}

// Hold adds a holder.
func (c *Cache) Hold(b *Block) {
	if b.holders++; b.holders == 1 {
		c.held++
		if b.list != nil {
			b.list.remove(b)
		}
	}
}

// Keep asks that b outlive its holders for as long as memory allows.
func (c *Cache) Keep(b *Block) { b.keep = true }

// Release ends one hold.
func (c *Cache) Release(b *Block) {
	if b.holders <= 0 {
		panic("sched: a block was released more often than it was held")
	}
	if b.holders--; b.holders > 0 {
		return
	}
	c.held--
	switch {
	case !b.listed || b.state != Valid || c.resident > c.limit:
		c.recycle(b)
	case b.keep:
		c.kept.push(b)
	default:
		c.spent.push(b)
	}
}

// Spend ends one hold on a block that its holder will not ask for again. Unless
// somebody else wants it, it is reused at once.
func (c *Cache) Spend(b *Block) {
	if b.holders == 1 && !b.keep {
		c.unlist(b)
	}
	c.Release(b)
}

func (c *Cache) recycle(b *Block) {
	c.unlist(b)
	if c.resident <= c.limit {
		c.free.push(b)
		return
	}
	c.resident--
	c.discarded.push(b)
	if c.buffers != nil {
		c.buffers.Discard(b.buf)
	}
}

// Forget makes a valid block impossible to find. Its holders keep it.
func (c *Cache) Forget(b *Block) {
	if b.state == Valid {
		c.Hold(b)
		c.unlist(b)
		c.Release(b)
	}
}

func (c *Cache) unlist(b *Block) {
	if !b.listed {
		return
	}
	link := c.bucket(b.place)
	for *link != b {
		link = &(*link).chain
	}
	*link, b.chain, b.listed = b.chain, nil, false
}

// Place returns where on disk b belongs.
func (c *Cache) Place(b *Block) Read { return b.place }

// State returns what b holds.
func (c *Cache) State(b *Block) State { return b.state }

// Err returns why a Failed block failed.
func (c *Cache) Err(b *Block) error { return b.err }

// Shared reports whether b has more than one holder.
func (c *Cache) Shared(b *Block) bool { return b.holders > 1 }

// Load marks a Wanted block as Loading, and holds it for the transfer.
func (c *Cache) Load(b *Block) {
	b.state = Loading
	c.Hold(b)
}

// Settle records how reading b went. Only the first word counts.
func (c *Cache) Settle(b *Block, err error) {
	switch {
	case b.state != Wanted && b.state != Loading:
	case err == nil:
		b.state = Valid
	default:
		b.state, b.err = Failed, err
		c.unlist(b)
	}
}

// Reset forgets every block, so that their buffers can go. None may be held.
func (c *Cache) Reset() {
	clear(c.table)
	c.free, c.discarded, c.spent, c.kept, c.resident = list{}, list{}, list{}, list{}, 0
}
