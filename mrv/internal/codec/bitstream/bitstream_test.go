package bitstream

import (
	"bytes"
	"testing"
)

func TestCodesOfTheStandard(t *testing.T) {
	// 1, 010, 00111, then 011 and 00100 as signed codes.
	r := Plain([]byte{0b1010_0011, 0b1011_0010, 0b0000_0000})
	if a, b, c, d, e := r.UE(), r.UE(), r.UE(), r.SE(), r.SE(); a != 0 || b != 1 || c != 6 || d != -1 || e != 2 || r.Failed() {
		t.Errorf("read %d %d %d %d %d", a, b, c, d, e)
	}
	if r.UE(); !r.Failed() {
		t.Error("a code that runs past the end must fail")
	}
	if r = Plain([]byte{0, 0, 0, 0, 0x80, 0, 0, 0, 0}); r.UE() != 0 || !r.Failed() {
		t.Error("a code of 65 bits must fail")
	}
}

func TestEmulationPrevention(t *testing.T) {
	got := AppendEscaped(nil, []byte{0, 0, 0, 0, 0, 1, 0, 0, 4, 0, 0, 3})
	if want := []byte{0, 0, 3, 0, 0, 3, 0, 1, 0, 0, 4, 0, 0, 3, 3}; !bytes.Equal(got, want) {
		t.Errorf("escaped to %x, want %x", got, want)
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(uint8(5), uint32(0), uint32(1<<32-2), int32(-7), []byte{0, 0, 1})
	f.Add(uint8(32), uint32(3), uint32(1<<23), int32(1<<31-1), []byte{0, 0, 0, 0, 3})
	f.Fuzz(func(t *testing.T, width uint8, bits, unsigned uint32, signed int32, tail []byte) {
		n := int(width % 33)
		bits, unsigned, signed = uint32(uint64(bits)&(1<<n-1)), min(unsigned, 1<<32-2), max(signed, 1-1<<31)
		var w Writer
		w.Bits(n, bits)
		w.UE(unsigned)
		w.SE(signed)
		for _, b := range tail {
			w.Bits(8, uint32(b))
		}
		escaped := AppendEscaped(nil, w.Bytes())
		start := Escaped(escaped)
		r := start
		if r.Bits(n) != bits || r.UE() != unsigned || r.SE() != signed {
			t.Fatal("the values changed")
		}
		r.Skip(8 * len(tail))
		var copied Writer
		copied.Copy(start, r)
		if r.Failed() || !bytes.Equal(copied.Bytes(), w.Bytes()) || bytes.Contains(escaped, []byte{0, 0, 1}) {
			t.Fatalf("%x came back as %x through %x", w.Bytes(), copied.Bytes(), escaped)
		}
	})
}
