package codecname

import "testing"

func TestNames(t *testing.T) {
	for want, got := range map[string]string{
		"avc1.42c00a":              AVC("avc1", [3]byte{66, 0xc0, 10}),
		"hev1.1.6.L93.B0":          HEVC("hev1", [12]byte{1, 0x60, 0, 0, 0, 0xb0, 11: 93}),
		"hvc1.A4.41.H120.B0.00.23": HEVC("hvc1", [12]byte{0x64, 0x82, 0, 0, 0, 0xb0, 0, 0x23, 11: 120}),
		"mp4a.40.5":                AAC(5),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
