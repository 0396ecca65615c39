package matroska_test

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"testing"
)

// The tests have their own EBML code, so that it shares no fault with the package's.
const (
	idSegment, idSeekHead, idSeek, idSeekID, idSeekPosition   = 0x18538067, 0x114D9B74, 0x4DBB, 0x53AB, 0x53AC
	idInfo, idTracks, idTrackEntry, idTrackType, idCodecID    = 0x1549A966, 0x1654AE6B, 0xAE, 0x83, 0x86
	idEncodings, idEncoding, idEncodingType, idCompression    = 0x6D80, 0x6240, 0x5033, 0x5034
	idAlgorithm, idSettings, idDefaultDuration                = 0x4254, 0x4255, 0x23E383
	idCluster, idTimestamp, idSimpleBlock, idGroup, idBlock   = 0x1F43B675, 0xE7, 0xA3, 0xA0, 0xA1
	idReference, idBlockDuration, idAdditions, idCRC, idVoid  = 0xFB, 0x9B, 0x75A1, 0xBF, 0xEC
	idCues, idCuePoint, idCueTime, idCuePositions, idCuePlace = 0x1C53BB6B, 0xBB, 0xB3, 0xB7, 0xF1
	idChapters, idAttachments, idTags                         = 0x1043A770, 0x1941A469, 0x1254C367
)

var masters = []uint32{
	idSegment, idSeekHead, idSeek, idTracks, idTrackEntry, idCluster, idGroup, idCues, idCuePoint, idCuePositions,
}

// node is an element. A master has children; its body is only as it was read.
type node struct {
	id       uint32
	offset   int // in its parent's body
	body     []byte
	children []*node
	unsized  bool
}

func leaf(id uint32, body ...byte) *node        { return &node{id: id, body: body} }
func master(id uint32, children ...*node) *node { return &node{id: id, children: children} }

func number(b []byte) (v int64) {
	for _, digit := range b {
		v = v<<8 | int64(digit)
	}
	return v
}

// parse fails unless every element has a size and fills its parent exactly.
func parse(tb testing.TB, data []byte) *node {
	tb.Helper()
	parent := &node{body: data}
	for at := 0; at < len(data); {
		idEnd := at + bits.LeadingZeros8(data[at]) + 1
		width := bits.LeadingZeros8(data[idEnd]) + 1
		end := idEnd + width + int(number(data[idEnd:][:width])&(1<<(7*width)-1))
		if end > len(data) {
			tb.Fatalf("the element at %d overruns its parent", at)
		}
		n := &node{id: uint32(number(data[at:idEnd])), offset: at, body: data[idEnd+width : end : end]}
		if slices.Contains(masters, n.id) {
			n.children = parse(tb, n.body).children
		}
		parent.children, at = append(parent.children, n), end
	}
	return parent
}

// all returns the descendants along a path of IDs.
func (n *node) all(path ...uint32) (found []*node) {
	if len(path) == 0 {
		return []*node{n}
	}
	for _, c := range n.children {
		if c.id == path[0] {
			found = append(found, c.all(path[1:]...)...)
		}
	}
	return found
}

func (n *node) first(path ...uint32) *node { return n.all(path...)[0] }

// encode writes n's children, without the tables and checksums that editing has made false.
func (n *node) encode() (b []byte) {
	for _, c := range n.children {
		if c.id == idSeekHead || c.id == idCues || c.id == idCRC {
			continue
		}
		body := c.body
		if c.children != nil {
			body = c.encode()
		}
		size := uint64(len(body))
		if c.unsized {
			size = 1<<56 - 1
		}
		b = append(b, bytes.TrimLeft(binary.BigEndian.AppendUint32(nil, c.id), "\x00")...)
		b = append(binary.BigEndian.AppendUint64(b, 1<<56|size), body...)
	}
	return b
}

// A block's header: track number, time and flags. The video track is the first.
const (
	headerSize, flagsAt = 4, 3
	videoTrack, keyFlag = 0x81, 0x80
)

// blocks returns the SimpleBlocks of a file's video track.
func (n *node) blocks() []*node {
	return slices.DeleteFunc(n.all(idSegment, idCluster, idSimpleBlock), func(b *node) bool { return b.body[0] != videoTrack })
}

// checkTables fails unless the seek head lists every top-level element but the
// clusters, and each cue leads to a cluster with a key picture of the cue's time.
func checkTables(tb testing.TB, view []byte) {
	tb.Helper()
	segment := parse(tb, view).first(idSegment)
	at := map[int64]*node{}
	for _, c := range segment.children {
		at[int64(c.offset)] = c
	}
	seeks := segment.all(idSeekHead, idSeek)
	for _, seek := range seeks {
		if n := at[number(seek.first(idSeekPosition).body)]; n == nil || int64(n.id) != number(seek.first(idSeekID).body) {
			tb.Fatalf("the seek entry %x leads nowhere", seek.body)
		}
	}
	cues := segment.all(idCues, idCuePoint)
	if len(cues) == 0 || 1+len(seeks)+len(segment.all(idCluster)) != len(segment.children) {
		tb.Fatalf("%d cues and %d seek entries", len(cues), len(seeks))
	}
	for _, cue := range cues {
		cluster := at[number(cue.first(idCuePositions, idCuePlace).body)]
		if cluster == nil || !slices.Contains(keyTimes(cluster), number(cue.first(idCueTime).body)) {
			tb.Fatalf("the cue %x does not lead to its key picture", cue.body)
		}
	}
}

func keyTimes(cluster *node) (times []int64) {
	for _, c := range cluster.children {
		key := c.id == idSimpleBlock && c.body[flagsAt]&keyFlag != 0
		if c.id == idGroup {
			c, key = c.first(idBlock), len(c.all(idReference)) == 0
		}
		if key && c.body[0] == videoTrack {
			times = append(times, number(cluster.first(idTimestamp).body)+int64(int16(number(c.body[1:flagsAt]))))
		}
	}
	return times
}
