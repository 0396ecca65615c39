// Package signature recognises what other software has put on a disk, so that
// formatting never destroys it by accident.
package signature

import (
	"bytes"
	"slices"

	"mrvfs/layout"
)

// A mark is a string of bytes that a format keeps at a fixed place.
type mark struct {
	what   string
	magic  string
	offset int64
}

const (
	kib = 1 << 10
	// uberblockRing is where a ZFS label keeps 128 KiB of uberblocks, of which
	// any may be in use.
	uberblockRing = 128 * kib
	mdMagic       = "\xfc\x4e\x2b\xa9"
	mdMember      = "a member of an md RAID array"
	gptTable      = "a GPT partition table"
)

// fixedMarks lists containers before their contents, since a RAID member may
// show the filesystem inside it, and the vaguest marks last.
var fixedMarks = []mark{
	{mdMember, mdMagic, 0},
	{mdMember, mdMagic, 4 * kib},
	{"a LUKS encrypted volume", "LUKS\xba\xbe", 0},
	{"a LUKS encrypted volume", "SKUL\xba\xbe", 16 * kib},
	{"a BitLocker encrypted volume", "-FVE-FS-", 3},
	{"a bcache device", "\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81", 4*kib + 24},
	{"a bcachefs filesystem", "\xc6\x85\x73\xf6\x66\xce\x90\xa9\xd9\x6a\x60\xcf\x80\x3d\xf7\xef", 4*kib + 24},
	{"a Ceph BlueStore device", "bluestore block device", 0},
	{"a VDO volume", "dmvdo001", 0},
	{"a dm-integrity volume", "integrt\x00", 0},
	{"a dm-verity hash tree", "verity\x00\x00", 0},
	{"a QCOW disk image", "QFI\xfb", 0},
	{"a VMDK disk image", "KDMV", 0},
	{"a VHDX disk image", "vhdxfile", 0},
	{"a VMFS volume", "\x0d\xd0\x01\xc0", 1024 * kib},
	{"an XFS filesystem", "XFSB", 0},
	{"a btrfs filesystem", "_BHRfS_M", 64*kib + 64},
	{"an NTFS filesystem", "NTFS    ", 3},
	{"an exFAT filesystem", "EXFAT   ", 3},
	{"a ReFS filesystem", "ReFS\x00", 3},
	{"a FAT filesystem", "FAT32   ", 82},
	{"a FAT filesystem", "FAT1", 54},
	{"an F2FS filesystem", "\x10\x20\xf5\xf2", kib},
	{"an EROFS filesystem", "\xe2\xe1\xf5\xe0", kib},
	{"a SquashFS filesystem", "hsqs", 0},
	{"a cramfs filesystem", "\x45\x3d\xcd\x28", 0},
	{"a romfs filesystem", "-rom1fs-", 0},
	{"an APFS container", "NXSB", 32},
	{"an HFS+ filesystem", "H+\x00\x04", kib},
	{"an HFS+ filesystem", "HX\x00\x05", kib},
	{"a JFS filesystem", "JFS1", 32 * kib},
	{"a ReiserFS filesystem", "ReIsEr", 64*kib + 52},
	{"a Reiser4 filesystem", "ReIsEr4", 64 * kib},
	{"a GFS2 filesystem", "\x01\x16\x19\x70", 64 * kib},
	{"a UFS filesystem", "\x54\x19\x01\x00", 8*kib + 1372},
	{"a UFS filesystem", "\x19\x01\x54\x19", 64*kib + 1372},
	{"an ISO 9660 filesystem", "CD001", 32*kib + 1},
	{"a UDF filesystem", "BEA01", 32*kib + 1},
	{"an ext2, ext3 or ext4 filesystem", "\x53\xef", kib + 56},
	{"a NILFS filesystem", "\x02\x00\x00\x00\x00\x00\x34\x34", kib},
	{"a Minix filesystem", "\x7f\x13", kib + 16},
	{"a Minix filesystem", "\x8f\x13", kib + 16},
	{"a Minix filesystem", "\x68\x24", kib + 16},
	{"a Minix filesystem", "\x78\x24", kib + 16},
	{"a Minix filesystem", "\x5a\x4d", kib + 24},
	{gptTable, "EFI PART", 512},
	{gptTable, "EFI PART", 4 * kib},
	{"a DOS partition table or boot sector", "\x55\xaa", 510},
}

// marks returns every mark that a disk of this size could bear.
func marks(size int64) []mark {
	all := []mark{
		{mdMember, mdMagic, size - 8*kib},
		{mdMember, mdMagic, size&^(64*kib-1) - 64*kib},
		{"a DRBD device", "\x83\x74\x02", size - 4*kib + 60},
	}
	for sector := range int64(4) {
		all = append(all, mark{"an LVM physical volume", "LABELONE", sector * 512})
	}
	for page := int64(4 * kib); page <= 64*kib; page *= 2 {
		all = append(all,
			mark{"swap space", "SWAPSPACE2", page - 10},
			mark{"a hibernation image", "S1SUSPEND", page - 10})
	}
	for block := int64(512); block <= 4*kib; block *= 2 {
		all = append(all, mark{"an OCFS2 filesystem", "OCFSV2", 2 * block})
	}
	end := size &^ (2*uberblockRing - 1)
	for _, ring := range []int64{uberblockRing, 3 * uberblockRing, end - 3*uberblockRing, end - uberblockRing} {
		for slot := ring; slot < ring+uberblockRing; slot += kib {
			all = append(all, mark{"a member of a ZFS pool", "\x0c\xb1\xba\x00\x00\x00\x00\x00", slot})
		}
	}
	return append(append(all, fixedMarks...),
		mark{gptTable, "EFI PART", size - 512},
		mark{gptTable, "EFI PART", size - 4*kib})
}

// Find says what d holds, as in "an XFS filesystem", or returns "" if it
// recognises nothing. It does not know mrvfs itself.
func Find(d layout.Disk) (string, error) {
	found, err := scan(d)
	if len(found) == 0 {
		return "", err
	}
	return found[0].what, nil
}

// Erase zeroes the sectors by which d would be recognised. Otherwise the
// system would go on assembling or mounting what a new volume has replaced.
func Erase(d layout.Disk) error {
	found, err := scan(d)
	if len(found) == 0 {
		return err
	}
	zeros := [][]byte{layout.Buffer(layout.SectorSize)}
	for _, m := range found {
		if err := d.Write(zeros, layout.DiskOffset(m.offset&^(layout.SectorSize-1))); err != nil {
			return err
		}
	}
	return d.Flush()
}

// scan returns the marks that d bears. All of them lie near its two ends.
func scan(d layout.Disk) ([]mark, error) {
	head, tail := layout.Buffer(1028*kib), layout.Buffer(640*kib)
	tailStart := d.Size() - int64(len(tail))
	if err := d.Read([][]byte{head}, 0); err != nil {
		return nil, err
	}
	if err := d.Read([][]byte{tail}, layout.DiskOffset(tailStart)); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(marks(d.Size()), func(m mark) bool {
		if m.offset >= tailStart {
			return !bytes.HasPrefix(tail[m.offset-tailStart:], []byte(m.magic))
		}
		return !bytes.HasPrefix(head[m.offset:], []byte(m.magic))
	}), nil
}
