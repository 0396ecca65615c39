package fs_test

import (
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"mrvfs/fs"
)

func TestFind(t *testing.T) {
	dir := t.TempDir()
	films := format(t, dir+"/films", 3, fs.FormatOptions{Label: "films", Parity: 1})
	twin := format(t, dir+"/twin", 1, fs.FormatOptions{Label: "twice"})
	format(t, dir+"/other", 1, fs.FormatOptions{Label: "twice"})
	must(t, os.WriteFile(dir+"/notes", nil, 0o600))
	info, err := fs.Inspect(twin)
	must(t, err)
	find := func(source string, places []string, want []string) {
		t.Helper()
		if got, err := fs.Find(source, places); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %q, %v; want %q", source, got, err, want)
		}
	}
	here := []string{dir}
	find(films[1], nil, films)
	find("mrvfs:films", here, films)
	find("mrvfs:films", films[1:], films[1:])
	find("mrvfs:"+strings.ToUpper(info.UUID.String()), here, twin)
	if _, err := fs.Find("mrvfs:twice", here); err == nil || !strings.Contains(err.Error(), info.UUID.String()) {
		t.Errorf("a label of two volumes gave %v", err)
	}
	for _, source := range []string{"mrvfs:none", "mrvfs:", dir + "/none"} {
		if _, err := fs.Find(source, here); !errors.Is(err, fs.ErrNoVolume) {
			t.Errorf("%s gave %v", source, err)
		}
	}

	// An old copy of a disk is passed over.
	must(t, exec.Command("cp", "--sparse=always", films[2], dir+"/backup").Run())
	v := open(t, films)
	must(t, write(v, "new", nil), v.Close())
	find("mrvfs:films", here, films)
}
