package mux

// Framer lets a parser see its input in stretches that are long enough to
// decide on, while copying only what lies around the borders between writes.
type Framer struct {
	// Parse takes what it can from the front of p, and returns how much. Unless
	// last is set it may leave fewer than Window bytes; if it is, none.
	Parse  func(p []byte, last bool) int
	Window int

	carried []byte
}

// Write takes the next bytes.
func (f *Framer) Write(p []byte) {
	for step := 256; len(f.carried) > 0 && len(p) > 0; step = min(2*step, f.Window) {
		old, n := len(f.carried), min(len(p), step)
		f.carried = append(f.carried, p[:n]...)
		done := f.Parse(f.carried, false)
		if done >= old {
			f.carried, p = f.carried[:0], p[done-old:]
			break
		}
		if p = p[n:]; done > 0 {
			f.carried = f.carried[:copy(f.carried, f.carried[done:])]
		}
	}
	if len(p) > 0 {
		f.carried = append(f.carried, p[f.Parse(p, false):]...)
	}
}

// Close parses what is left.
func (f *Framer) Close() {
	f.Parse(f.carried, true)
	f.carried = nil
}

// junkCell bounds one call of Builder.Add.
const junkCell = 64 << 10

// Skipped counts bytes between packets. It adds them to a Builder in amounts
// that do not depend on how they were found.
type Skipped struct {
	// Total is the length of the current stretch.
	Total int64
}

// Add counts n more bytes.
func (s *Skipped) Add(b *Builder, n int) {
	whole := (s.Total%junkCell + int64(n)) / junkCell
	for s.Total += int64(n); whole > 0; whole-- {
		b.Add(Shape{Kind: Junk, Head: 1}, junkCell)
	}
}

// End ends the stretch.
func (s *Skipped) End(b *Builder) {
	if rest := s.Total % junkCell; rest > 0 {
		b.Add(Shape{Kind: Junk, Head: 1}, int32(rest))
	}
	s.Total = 0
}
