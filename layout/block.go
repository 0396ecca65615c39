package layout

import (
	"encoding/binary"
	"hash/crc32"
)

// A data block is BlockSize bytes, or fewer whole sectors at the end of a run:
//
//	payload | zero padding | CRC32C, little-endian
//
// The checksum also covers the stripe's stamp and the block's address, so a
// lost or misdirected write fails it just as a flipped bit does.
const (
	checksumSize = 4
	blockPayload = BlockSize - checksumSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Run is a row of blocks, contiguous on one disk.
type Run struct {
	Offset DiskOffset
	// Bytes counts the payload, without checksums and padding.
	Bytes int64
}

// storedSize returns the disk space that a run of n payload bytes takes.
func storedSize(n int64) int64 {
	size := n / blockPayload * BlockSize
	if rest := n % blockPayload; rest > 0 {
		size += (rest + checksumSize + SectorSize - 1) &^ (SectorSize - 1)
	}
	return size
}

// payloadSize returns the most payload that n bytes of disk space hold.
func payloadSize(n int64) int64 {
	return n - (n+BlockSize-1)/BlockSize*checksumSize
}

func (s *Stripe) checksum(at Extent, block []byte) uint32 {
	var address [17]byte
	binary.LittleEndian.PutUint64(address[0:], s.Stamp)
	binary.LittleEndian.PutUint64(address[8:], uint64(at.Offset))
	address[16] = byte(at.Disk)
	// By hand, because a slice handed to crc32 would escape to the heap.
	sum := ^uint32(0)
	for _, b := range address {
		sum = castagnoli[byte(sum)^b] ^ sum>>8
	}
	return crc32.Update(^sum, castagnoli, block[:at.Length-checksumSize])
}

// Seal pads and checksums a block that holds b's payload.
func (s *Stripe) Seal(b Block, block []byte) {
	end := b.Length - checksumSize
	clear(block[b.Payload:end])
	binary.LittleEndian.PutUint32(block[end:], s.checksum(b.Extent, block))
}

// Verify reports whether block is what this stripe wrote at b.
func (s *Stripe) Verify(b Block, block []byte) bool {
	return binary.LittleEndian.Uint32(block[b.Length-checksumSize:]) == s.checksum(b.Extent, block)
}
