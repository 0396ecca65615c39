package h264_test

import (
	"math/rand/v2"

	"mrvfs/mrv/internal/codec/bitstream"
	"mrvfs/mrv/internal/codec/codectest"
)

// encoder writes what x264 cannot: field pictures, order counts of type 1, and
// parameter sets in any place. Its pictures are one macroblock wide and two high,
// in CAVLC. Intra macroblocks are I_PCM, which decodes right only while it stays
// aligned, and their many zeros need emulation prevention.
type encoder struct {
	orderType int
	fields    bool
	pulldown  bool // pic_struct_present_flag
	bottom    bool // bottom_field_pic_order_in_frame_present_flag
	filter    bool // deblocking_filter_control_present_flag
	marking   bool // recovery points drop a reference by a marking operation

	data     []byte
	w        bitstream.Writer
	count    uint32 // of pictures, which seeds their samples
	frameNum uint32
	pps      uint32 // the id that slices name
}

// Both counters wrap at 16, within a few pictures.
const counterBits = 4

func (e *encoder) unit(header uint32, body func()) {
	e.w.Reset()
	e.w.Bits(8, header)
	body()
	e.w.Flag(true)
	e.data = append(e.data, codectest.Join(bitstream.AppendEscaped(nil, e.w.Bytes()))...)
}

func (e *encoder) codes(values ...uint32) {
	for _, v := range values {
		e.w.UE(v)
	}
}

func (e *encoder) sequenceSet() {
	e.unit(0x67, func() {
		e.w.Bits(24, 77<<16|30) // Main profile, level 3
		e.codes(0, counterBits-4, uint32(e.orderType))
		switch e.orderType {
		case 0:
			e.codes(counterBits - 4)
		case 1:
			e.w.Flag(false)
			e.w.SE(-2) // for a picture that is no reference
			e.w.SE(1)  // from top to bottom field
			e.codes(1)
			e.w.SE(4) // from one reference frame to the next
		}
		e.codes(3) // reference frames
		e.w.Flag(false)
		e.codes(0, 0)        // one macroblock wide, one pair high
		e.w.Bits(5, 0b00101) // fields allowed, no MBAFF, direct 8x8, no cropping, usability follows
		e.w.Bits(5, 0b00001) // only timing
		e.w.Bits(32, 1)
		e.w.Bits(32, 50)
		e.w.Bits(3, 0b100) // fixed rate, no buffers
		e.w.Flag(e.pulldown)
		e.w.Bits(2, 0b11) // restrictions follow
		e.codes(0, 0, 16, 16, 1, 3)
	})
}

func (e *encoder) pictureSet(id uint32) {
	e.unit(0x68, func() {
		e.codes(id, 0)
		e.w.Flag(false)
		e.w.Flag(e.bottom)
		e.codes(0, 0, 0)
		e.w.Bits(3, 0)
		e.codes(0, 0, 0)
		e.w.Flag(e.filter)
		e.w.Bits(2, 0)
	})
}

// picture is one frame or field. Its kind is 'K' for IDR, 'I', 'P' or 'B'.
type picture struct {
	kind          byte
	order         uint32
	field, second bool
	drops         bool
	references    uint32 // in list 0, of which it uses the last
}

func (e *encoder) picture(p picture) {
	header := map[byte]uint32{'K': 0x65, 'I': 0x41, 'P': 0x41, 'B': 0x01}[p.kind]
	e.count++
	e.unit(header, func() {
		e.sliceHeader(p)
		random := rand.New(rand.NewPCG(0, uint64(e.count)))
		for range map[bool]int{false: 2, true: 1}[p.field] {
			e.macroblock(p, random)
		}
	})
}

func (e *encoder) sliceHeader(p picture) {
	e.codes(0, map[byte]uint32{'K': 7, 'I': 2, 'P': 5, 'B': 1}[p.kind], e.pps)
	e.w.Bits(counterBits, e.frameNum)
	if e.w.Flag(p.field); p.field {
		e.w.Flag(p.second)
	}
	if p.kind == 'K' {
		e.codes(0)
	}
	switch e.orderType {
	case 0:
		e.w.Bits(counterBits, p.order)
	case 1:
		e.w.SE(0)
	}
	if e.orderType < 2 && e.bottom && !p.field {
		e.w.SE(1)
	}
	switch p.kind {
	case 'K':
		e.w.Bits(2, 0)
	case 'B':
		e.w.Bits(4, 0b1000) // spatial prediction, lists as they are
	case 'P':
		e.w.Flag(true)
		e.codes(max(1, p.references) - 1)
		e.w.Bits(2, 0)
	case 'I':
		if e.w.Flag(p.drops); p.drops { // the frame before last
			e.codes(map[bool][]uint32{false: {1, 1, 0}, true: {1, 3, 1, 4, 0}}[p.field]...)
		}
	}
	e.w.SE(0)
	if e.filter {
		e.codes(0, 0, 0)
	}
}

func (e *encoder) macroblock(p picture, random *rand.Rand) {
	const pcm, samples = 25, 384
	switch {
	case p.references > 0:
		e.codes(0, 0) // none skipped, P_L0_16x16
		if p.references == 2 {
			e.w.Flag(false) // index 1
		}
		e.codes(0, 0, 0) // no motion, no residual
		return
	case p.kind == 'P':
		e.codes(0, 5+pcm)
	case p.kind == 'B':
		e.codes(0, 23+pcm)
	default:
		e.codes(pcm)
	}
	e.w.Bits(-e.w.Pos()&7, 0)
	for range samples {
		e.w.Bits(8, random.Uint32N(3)*random.Uint32N(2))
	}
}

// frame writes a frame, or its two fields. The second field of an I frame copies
// the first, which at a recovery point stands behind an older field in its list.
func (e *encoder) frame(kind byte, order uint32, recovers bool) {
	if recovers {
		e.unit(0x06, func() { e.w.Bits(24, 0x0601c4) })
	}
	e.picture(picture{kind: kind, order: order, field: e.fields, drops: recovers && e.marking})
	if e.fields {
		second := picture{kind: kind, order: order + 1, field: true, second: true}
		if kind == 'K' {
			second.kind, second.references = 'P', 1
		} else if recovers && order%16 != 0 {
			second.kind, second.references = 'P', 2
		}
		e.picture(second)
	}
	if kind != 'B' {
		e.frameNum++
	}
}

// openGOPs writes an IDR picture, then groups of P, B, recovery point, B. Order
// counts of type 2 cannot describe B pictures, so those streams have none.
func (e *encoder) openGOPs(n int) []byte {
	e.sequenceSet()
	e.pictureSet(0)
	e.frame('K', 0, false)
	for i := range uint32(2 * n) {
		e.frame("PI"[i%2], 4*i+4, i%2 == 1)
		if e.orderType != 2 {
			e.frame('B', 4*i+2, false)
		}
	}
	return e.data
}
