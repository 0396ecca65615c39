package volume

import (
	"fmt"

	"mrvfs/meta"
)

// Version names a file of this volume in its present state. It is empty while
// the file is open for writing.
func (a Attr) Version() string {
	if a.Growing {
		return ""
	}
	return fmt.Sprintf("%x-%x-%x-%x", a.Node.Inode, a.Revision, a.Size, a.Modified.UnixNano())
}

// UnlinkVersion is Unlink, if the name still leads to that version of a file.
// Otherwise the error matches ESTALE.
func (v *Volume) UnlinkVersion(dir Node, name string, id meta.InodeID, version string) error {
	// Only this sees writes that are not yet recorded.
	n, growing, err := v.current(id)
	if err != nil {
		return err
	}
	if growing || attrOf(n).Version() != version {
		return errChanged
	}
	var orphan meta.InodeID
	err = v.update(func(tx *meta.Tx) error {
		e, err := tx.Entry(dir.Inode, name)
		if err != nil {
			return err
		}
		if n, err = tx.Inode(e.Inode); err != nil {
			return err
		}
		if attrOf(n).Version() != version {
			return errChanged
		}
		orphan, err = removeEntry(tx, dir.Inode, e, false)
		return err
	})
	if err == nil {
		v.discard(orphan)
	}
	return err
}
