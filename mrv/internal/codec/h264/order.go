package h264

// orderCounter derives picture order counts (8.2.1), and keeps them rising
// across the points where the standard starts again from zero.
type orderCounter struct {
	epoch int64
	// Of the last reference picture, for type 0.
	msb, lsb int64
	// Of the last picture, for types 1 and 2.
	frameNum, frameOffset int64
}

// next returns the display order of the field or frame that s begins.
func (c *orderCounter) next(s *slice) int64 {
	if s.idr {
		*c = orderCounter{epoch: c.epoch + 1}
	}
	if int64(s.frameNum) < c.frameNum {
		c.frameOffset += 1 << s.sps.frameNumBits
	}
	c.frameNum = int64(s.frameNum)

	var count int64
	switch s.sps.PicOrderCntType {
	case 0:
		count = c.fromLSB(s)
	case 1:
		count = c.fromCycle(s)
	default:
		if count = 2 * (c.frameOffset + c.frameNum); !s.reference {
			count--
		}
	}
	if s.resets {
		*c, count = orderCounter{epoch: c.epoch + 1}, 0
	}
	return c.epoch<<32 + count
}

func (c *orderCounter) fromLSB(s *slice) int64 {
	lsb, msb, wrap := int64(s.orderLSB), c.msb, int64(1)<<s.sps.orderBits
	switch {
	case c.lsb-lsb >= wrap/2:
		msb += wrap
	case lsb-c.lsb > wrap/2:
		msb -= wrap
	}
	if s.reference {
		c.msb, c.lsb = msb, lsb
	}
	return msb + lsb + min(0, int64(s.orderDelta[1]))
}

func (c *orderCounter) fromCycle(s *slice) int64 {
	count, frames := int64(s.orderDelta[0]), c.frameOffset+c.frameNum
	if !s.reference {
		count += int64(s.sps.OffsetForNonRefPic)
		frames = max(0, frames-1)
	}
	cycle := int64(len(s.sps.OffsetForRefFrames))
	for i, offset := range s.sps.OffsetForRefFrames {
		// Of the frames so far, this many stood at place i of the cycle.
		count += (frames + cycle - 1 - int64(i)) / cycle * int64(offset)
	}
	toBottom := int64(s.sps.OffsetForTopToBottomField)
	switch {
	case !s.field:
		count += min(0, toBottom+int64(s.orderDelta[1]))
	case s.bottom:
		count += toBottom
	}
	return count
}
