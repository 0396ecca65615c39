package signature

import (
	"os/exec"
	"strings"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

// findAndErase checks that d is recognised as want, but no longer once erased.
func findAndErase(t *testing.T, d layout.Disk, want string) {
	t.Helper()
	if got, err := Find(d); err != nil || !strings.Contains(got, want) {
		t.Fatalf("found %q, %v; want %q", got, err, want)
	}
	if err := Erase(d); err != nil {
		t.Fatal(err)
	}
	if got, err := Find(d); got != "" || err != nil {
		t.Errorf("after erasing %s, found %q, %v", want, got, err)
	}
}

func TestRealFilesystems(t *testing.T) {
	for program, want := range map[string]string{
		"mkfs.ext4": "ext4", "mkfs.xfs": "XFS", "mkfs.btrfs": "btrfs", "mkfs.minix": "Minix", "mkswap": "swap",
	} {
		t.Run(program, func(t *testing.T) {
			image := disktest.Image(t, 300<<20)
			if out, err := exec.Command(disktest.Program(t, program), image).CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			d, err := layout.Open(image, layout.ReadWrite)
			if err != nil {
				t.Fatal(err)
			}
			defer d.Close()
			findAndErase(t, d, want)
			if out, _ := exec.Command(disktest.Program(t, "blkid"), "-p", image).Output(); len(out) > 0 {
				t.Errorf("blkid still sees %s", out)
			}
		})
	}
}

func TestMarksAtTheEndOfAnOddDisk(t *testing.T) {
	const size = 100<<20 + 36*kib
	for _, m := range []mark{
		{"RAID", mdMagic, size - 8*kib},
		{"RAID", mdMagic, 100<<20 - 64*kib},
		{"GPT", "EFI PART", size - 512},
		{"ZFS", "\x0c\xb1\xba", 100<<20 - 5*kib},
	} {
		d, sector := disktest.New(size), layout.Buffer(layout.SectorSize)
		copy(sector[m.offset%layout.SectorSize:], m.magic)
		if err := d.Write([][]byte{sector}, layout.DiskOffset(m.offset-m.offset%layout.SectorSize)); err != nil {
			t.Fatal(err)
		}
		findAndErase(t, d, m.what)
	}
}
