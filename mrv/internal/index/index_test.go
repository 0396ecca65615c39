package index

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv/internal/wire"
)

func sample(tb testing.TB) (data []byte, snapshot *Table) {
	tb.Helper()
	var b bytes.Buffer
	w := NewWriter(&b, 7)
	w.Add(Page{Source: Range{Length: 900}, Duration: time.Second, Sizes: [2]int64{100, 400}, Pictures: [3]int32{1, 5, 15}}, []byte("one"))
	w.Blob([]byte("between"))
	w.Add(Page{Source: Range{Length: 50}, Behind: 20, Ahead: 3, Entry: Bound}, []byte("two"))
	facts := Facts{Container: "box", Codec: "paint", Timed: true, Extra: [2]int64{5, 6}, Head: []byte{1}}
	if err := w.Close(facts); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes(), w.Snapshot(facts, nil)
}

func open(data []byte) (*Table, error) { return Open(bytes.NewReader(data), int64(len(data))) }

func TestTableComesBack(t *testing.T) {
	data, want := sample(t)
	got, err := open(data)
	if err != nil {
		t.Fatal(err)
	}
	if got.Format != 7 || !reflect.DeepEqual(got.Facts, want.Facts) || !slices.Equal(got.Pages, want.Pages) || got.Totals != want.Totals {
		t.Errorf("the table is\n%+v, not\n%+v", got, want)
	}
	if page, err := got.Read(got.Pages[got.Find(900)].Data); string(page) != "two" {
		t.Errorf("the second page is %q, %v", page, err)
	}
}

func TestAnyChangeToTheTableIsNoticed(t *testing.T) {
	data, table := sample(t)
	for at := int(table.Pages[1].Data.End()); at < len(data); at++ {
		changed := slices.Clone(data)
		changed[at] ^= 0x10
		if _, err := open(changed); err == nil || !errors.Is(err, wire.ErrDamaged) && !strings.Contains(err.Error(), "version") {
			t.Errorf("a change at %d gives %v", at, err)
		}
		if _, err := open(data[:at]); !errors.Is(err, wire.ErrDamaged) {
			t.Errorf("a cut at %d gives %v", at, err)
		}
	}
}

// The fuzzer could never get a table past its checksum, so the test seals it.
func FuzzTable(f *testing.F) {
	data, table := sample(f)
	pages := data[:table.Pages[1].Data.End()]
	f.Add(data[len(pages) : len(data)-footerSize])
	f.Fuzz(func(t *testing.T, table []byte) {
		got, err := open(slices.Concat(pages, seal(slices.Clone(table))))
		if err != nil {
			return
		}
		for _, p := range got.Pages {
			if _, err := got.Read(p.Data); err != nil || p.Reach().Offset < 0 || p.Source.End() > wire.Max {
				t.Fatalf("page %+v: %v", p, err)
			}
		}
	})
}
