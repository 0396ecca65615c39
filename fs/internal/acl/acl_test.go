package acl

import (
	"bytes"
	"slices"
	"testing"
)

var extended = List{{owner, 6, 0}, {namedUser, 7, 1000}, {owningGroup, 4, 0}, {mask, 7, 0}, {others, 0, 0}}

func TestTheMaskStandsForTheGroupDigit(t *testing.T) {
	if got := extended.Permissions(); got != 0o670 {
		t.Errorf("permissions are %o, want 670", got)
	}
	want := List{{owner, 7, 0}, {namedUser, 7, 1000}, {owningGroup, 4, 0}, {mask, 1, 0}, {others, 5, 0}}
	if got := extended.WithPermissions(0o4715); !slices.Equal(got, want) {
		t.Errorf("after chmod: %v, want %v", got, want)
	}
	plain := List{{owner, 6, 0}, {owningGroup, 4, 0}, {others, 1, 0}}
	if plain.Extended() || !extended.Extended() || plain.Permissions() != 0o641 {
		t.Errorf("a list of three entries is not the mode 641")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(extended.Bytes(), uint32(0o640))
	f.Add(extended[:3].Bytes(), uint32(0))
	f.Fuzz(func(t *testing.T, value []byte, mode uint32) {
		l, err := Parse(value)
		if err != nil {
			return
		}
		if got := l.WithPermissions(mode).Permissions(); got != mode&0o777 {
			t.Errorf("chmod to %o gave %o", mode, got)
		}
		if !bytes.Equal(l.Bytes(), value) {
			t.Errorf("%x came back as %x", value, l.Bytes())
		}
	})
}
