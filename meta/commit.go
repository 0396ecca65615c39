package meta

import (
	"cmp"
	"fmt"
	"math/rand/v2"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/journal"
	"mrvfs/meta/internal/super"
)

// Commit makes every Update that has returned durable. It first flushes the
// disks that those claimed or mapped space on, and then writes the journal.
// Concurrent calls share the work, and there is no I/O if nothing has changed.
//
// A disk that fails is dropped. If that loses data beyond what parity covers,
// or metadata, this and every later Commit says so.
func (s *Store) Commit() error {
	if s.closed.Load() {
		return ErrClosed
	}
	if s.lease == nil {
		return nil
	}
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	return cmp.Or(s.commit(), s.loss())
}

func (s *Store) loss() error {
	if err := s.lost.Load(); err != nil {
		return *err
	}
	return nil
}

// A batch is what one commit takes up.
type batch struct {
	committed
	written, claimed array.Mask
}

func (s *Store) lastCommitted() committed {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	return s.committed
}

func (s *Store) beginCommit() batch {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	b := batch{committed{table: s.state.table, growth: s.state.growth}, s.written, s.claimed}
	s.written, s.claimed = 0, 0
	for i := range s.block.Load().Members {
		s.allocator(layout.DiskIndex(i)).BeginCommit()
	}
	return b
}

// commit is Commit for a caller that holds commitMu.
func (s *Store) commit() error {
	if err := s.fence(); err != nil {
		return err
	}
	b, since := s.beginCommit(), s.lastCommitted().table.Version()
	if b.table.Version() == since {
		return s.recordFailures()
	}
	s.spared.Store(0)
	record := journal.Record{Changes: b.table.Changes(since)}
	record.Mark, record.Marked = s.flushData(b)
	if err := s.persist(record, b); err != nil {
		// The batch is off the books, so no later commit could stand for it.
		return s.breakDown(err)
	}
	for i := range s.block.Load().Members {
		s.allocator(layout.DiskIndex(i)).EndCommit()
	}
	if j := s.block.Load().Journal; s.head-j.Start > j.Length/2 {
		s.startCheckpoint()
	}
	return nil
}

// flushData makes the batch's data durable, and notes a loss.
func (s *Store) flushData(b batch) (mark uint64, marked array.Mask) {
	before := s.disks.Present()
	mark, marked = s.lease.Stamp(b.written)
	block := s.block.Load()
	gone := (b.claimed | b.written&before) &^ marked
	if gone != 0 && len(block.Members)-s.disks.Present().Len() > block.Parity {
		for i := range gone.All() {
			err := fmt.Errorf("data is lost: disk %d failed before it was flushed, and parity does not cover it", i)
			s.lost.CompareAndSwap(nil, &err)
		}
	}
	return mark, marked
}

func (s *Store) fitsJournal(size int64) bool {
	j := s.block.Load().Journal
	return s.head+size <= j.Start+j.Length
}

// persist writes a batch to the journal or, if it is larger than that, to the tree.
func (s *Store) persist(record journal.Record, b batch) error {
	size := record.Size()
	if !s.fitsJournal(size) {
		if err := s.checkpoint(); err != nil {
			return err
		}
	}
	if !s.fitsJournal(size) {
		s.checkpointMu.Lock()
		defer s.checkpointMu.Unlock()
		b.end = s.head
		if err := s.merge(b.committed, false); err != nil {
			return err
		}
		s.setCommitted(b.committed)
		return nil
	}
	// A disk that lacks the data must be known as failed before the record
	// exists, and one that lacks the record before the commit is reported.
	if err := s.recordFailures(); err != nil {
		return err
	}
	journal.Append(s.disks, s.block.Load().Journal, s.head, record)
	if err := s.recordFailures(); err != nil {
		return err
	}
	s.head += size
	b.end = s.head
	s.setCommitted(b.committed)
	return nil
}

func (s *Store) setCommitted(c committed) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	s.committed = c
}

// unrecorded returns the disks that are gone but that b does not call failed.
func (s *Store) unrecorded(b *super.Block) array.Mask {
	return b.Working() &^ s.disks.Present() &^ array.Mask(s.spared.Load())
}

// recordFailures returns nil if the claim holds and the superblocks name all failed disks.
func (s *Store) recordFailures() error {
	if s.unrecorded(s.block.Load()) == 0 {
		return s.fence()
	}
	return s.writeSuper(func(*super.Block) {})
}

// writeSuper writes the next generation of the superblock, with edit applied,
// to every disk. If a disk fails meanwhile it writes another that says so.
//
// It never records a failure that leaves some metadata without a copy. The
// store stops instead, so that the volume is whole again once the disks are back.
func (s *Store) writeSuper(edit func(*super.Block)) error {
	s.superMu.Lock()
	defer s.superMu.Unlock()
	b := s.block.Load().Clone()
	edit(b)
	for {
		if err := s.fence(); err != nil {
			return s.breakDown(err)
		}
		b.Generation++
		b.Chunks = s.pool.Chunks()
		for i := range s.unrecorded(b).All() {
			b.Members[i].State = super.Failed
		}
		// A disk that is joining is attached before it is a member.
		targets := s.disks.Present() & b.Working()
		if !b.Survives(targets) {
			return s.breakDown(fmt.Errorf("%w: every disk that holds some part of the metadata has failed", ErrDamaged))
		}
		for i := range targets.All() {
			b.Members[i].Mark = s.lease.Mark(i)
		}
		// A new disk goes first: no superblock may name one that cannot say who it is.
		joining := targets & newcomers(s.block.Load(), b)
		for _, group := range []array.Mask{joining, targets &^ joining} {
			group.Each(func(i layout.DiskIndex) { b.Write(s.disks, i, s.weaker[i]) })
		}
		if targets&^s.disks.Present() == 0 {
			s.block.Store(b)
			return nil
		}
	}
}

func newcomers(old, next *super.Block) array.Mask {
	var m array.Mask
	for i, member := range next.Members {
		if i >= len(old.Members) || old.Members[i].UUID != member.UUID {
			m |= array.Only(layout.DiskIndex(i))
		}
	}
	return m
}

// settle empties the journal and starts a new one, with edit applied to the
// superblock. No old record counts any more, so every copy of the journal is
// whole, wherever edit puts it.
func (s *Store) settle(edit func(*super.Block)) error {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	if err := s.commit(); err != nil {
		return err
	}
	if err := s.checkpoint(); err != nil {
		return err
	}
	return s.writeSuper(func(b *super.Block) {
		b.Journal.Nonce = rand.Uint64()
		edit(b)
	})
}
