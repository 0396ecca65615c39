package mpeg12

// matrices are the quantiser matrices that picture extensions have loaded
// since the last sequence header: intra, non-intra, and the same for chroma.
// They stay in force for later pictures, so they must outlive a dropped one.
type matrices struct {
	loaded [4]bool
	values [4][matrixSize]byte
}

func (m *matrices) any() bool { return m.loaded != [4]bool{} }

// load applies a quant_matrix_extension, and reports whether it was whole.
func (m *matrices) load(head []byte) bool {
	bit := 12 // after the start code's byte and the identifier
	for i := range m.loaded {
		if bit/8 >= len(head) {
			return false
		}
		flag := head[bit/8] >> (7 - bit%8) & 1
		if bit++; flag == 0 {
			continue
		}
		if (bit+7)/8+matrixSize > len(head) {
			return false
		}
		for j := range matrixSize {
			m.values[i][j] = head[bit/8] << (bit % 8)
			if bit%8 != 0 {
				m.values[i][j] |= head[bit/8+1] >> (8 - bit%8)
			}
			bit += 8
		}
		m.loaded[i] = true
		if i < 2 {
			m.loaded[i+2] = false // a luminance matrix replaces the chroma one too
		}
	}
	return true
}

// appendExtension appends a quant_matrix_extension that loads all of m.
func (m *matrices) appendExtension(b []byte) []byte {
	b = append(b, 0, 0, 1, extensionStart)
	pending, bits := uint(matrixExtension), 4
	for i, loaded := range m.loaded {
		pending, bits = pending<<1, bits+1
		if !loaded {
			continue
		}
		pending |= 1
		for _, v := range m.values[i] {
			pending = pending<<8 | uint(v)
			b = append(b, byte(pending>>bits))
		}
	}
	return append(b, byte(pending)) // the identifier and four flags fill a byte
}
