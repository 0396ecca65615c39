package layout

import (
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/reedsolomon"
)

// ErrLost means that a group has lost more pieces than it has parity.
var ErrLost = errors.New("too little parity remains to rebuild the data")

type codeShape struct{ data, parity int }

var (
	codesMu sync.Mutex
	codes   = map[codeShape]reedsolomon.Encoder{}
	zeros   [BlockSize]byte
)

// code returns the erasure code of a group. It is part of the format: XOR for
// one parity piece, and a Cauchy matrix over GF(2^8) for two.
func code(shape codeShape) (reedsolomon.Encoder, error) {
	codesMu.Lock()
	defer codesMu.Unlock()
	if enc, ok := codes[shape]; ok {
		return enc, nil
	}
	matrix := reedsolomon.WithCauchyMatrix()
	if shape.parity == 1 {
		matrix = reedsolomon.WithFastOneParityMatrix()
	}
	enc, err := reedsolomon.New(shape.data, shape.parity, matrix, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, fmt.Errorf("parity of %d+%d pieces: %w", shape.data, shape.parity, err)
	}
	codes[shape] = enc
	return enc, nil
}

// members returns the pieces of a group, data first.
func (s *Stripe) members(group uint8) (pieces []int, shape codeShape) {
	for i, p := range s.Pieces {
		if p.Group != group {
			continue
		}
		pieces = append(pieces, i)
		if p.Parity {
			shape.parity++
		} else {
			shape.data++
		}
	}
	return pieces, shape
}

// encodeParity fills the payloads of the parity pieces from the others.
func (s *Stripe) encodeParity(payloads [][][]byte) error {
	var done uint64
	for _, p := range s.Pieces {
		if !p.Parity || done&(1<<p.Group) != 0 {
			continue
		}
		done |= 1 << p.Group
		pieces, shape := s.members(p.Group)
		cursors := make([]cursor, len(pieces))
		for i, piece := range pieces {
			cursors[i].bufs = payloads[piece]
		}
		if err := encodeGroup(shape, cursors); err != nil {
			return err
		}
	}
	return nil
}

func encodeGroup(shape codeShape, cursors []cursor) error {
	enc, err := code(shape)
	if err != nil {
		return err
	}
	shards := make([][]byte, len(cursors))
	for cursors[shape.data].peek() != nil {
		n := len(zeros)
		for i := range cursors {
			if shards[i] = cursors[i].peek(); shards[i] == nil {
				shards[i] = zeros[:]
			}
			n = min(n, len(shards[i]))
		}
		for i := range cursors {
			shards[i] = shards[i][:n]
			cursors[i].used += n
		}
		if err := enc.Encode(shards); err != nil {
			return err
		}
	}
	return nil
}

var scratch = sync.Pool{New: func() any { return new([BlockSize]byte) }}

// Rebuild makes block b anew in dst from the other pieces of its group. It
// calls read to copy verified bytes of a piece, and passes over a piece for
// which that fails.
func (s *Stripe) Rebuild(b Block, dst []byte, read func(from Span, into []byte) error) error {
	pieces, shape := s.members(s.Pieces[b.Piece].Group)
	if shape.parity == 0 {
		return ErrLost
	}
	enc, err := code(shape)
	if err != nil {
		return err
	}
	shards, wanted := make([][]byte, len(pieces)), make([]bool, len(pieces))
	have := 0
	for i, piece := range pieces {
		if piece == b.Piece {
			shards[i], wanted[i] = dst[:0], true
			continue
		}
		if have == shape.data {
			continue
		}
		buf, _ := scratch.Get().(*[BlockSize]byte)
		defer scratch.Put(buf)
		n := min(max(s.Pieces[piece].Bytes()-b.Start, 0), b.Payload)
		if n == 0 || read(Span{Piece: piece, From: b.Start, To: b.Start + n}, buf[:n]) == nil {
			clear(buf[n:b.Payload])
			shards[i] = buf[:b.Payload]
			have++
		}
	}
	if have < shape.data {
		return ErrLost
	}
	if s.Pieces[b.Piece].Parity {
		err = enc.Reconstruct(shards)
	} else {
		err = enc.ReconstructSome(shards, wanted)
	}
	if err != nil {
		return fmt.Errorf("rebuilding from parity: %w", err)
	}
	s.Seal(b, dst)
	return nil
}
