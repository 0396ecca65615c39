// Package acl relates POSIX access control lists, in the form that Linux keeps
// in extended attributes, to the permission bits of a mode. See acl(5).
package acl

import (
	"encoding/binary"
	"fmt"
	"slices"
	"syscall"
)

// An attribute is a version, then entries of a tag, permissions and an ID, all
// little-endian.
const (
	version    = 2
	headerSize = 4
	entrySize  = 8
)

type tag uint16

const (
	owner       tag = 0x01
	namedUser   tag = 0x02
	owningGroup tag = 0x04
	namedGroup  tag = 0x08
	mask        tag = 0x10
	others      tag = 0x20
)

type entry struct {
	tag         tag
	permissions uint16
	id          uint32
}

// A List has an entry each for the owner, the owning group and others.
type List []entry

var errMalformed = fmt.Errorf("malformed access control list: %w", syscall.EINVAL)

// Parse reads the value of an attribute.
func Parse(value []byte) (List, error) {
	le := binary.LittleEndian
	if len(value) < headerSize || (len(value)-headerSize)%entrySize != 0 || le.Uint32(value) != version {
		return nil, errMalformed
	}
	var l List
	for e := range slices.Chunk(value[headerSize:], entrySize) {
		l = append(l, entry{tag(le.Uint16(e)), le.Uint16(e[2:]), le.Uint32(e[4:])})
	}
	if l.find(owner) < 0 || l.find(owningGroup) < 0 || l.find(others) < 0 {
		return nil, errMalformed
	}
	return l, nil
}

// Bytes returns the value of the attribute.
func (l List) Bytes() []byte {
	le := binary.LittleEndian
	value := le.AppendUint32(nil, version)
	for _, e := range l {
		value = le.AppendUint32(le.AppendUint16(le.AppendUint16(value, uint16(e.tag)), e.permissions), e.id)
	}
	return value
}

// OfMode returns the list that says what the permission bits of a mode do.
func OfMode(mode uint32) List {
	return List{{tag: owner}, {tag: owningGroup}, {tag: others}}.WithPermissions(mode)
}

// A User is someone who wants access, with all the groups that they are in.
type User struct {
	UID    uint32
	Groups []uint32
}

// Allows reports whether u has all the wanted permissions, such as 4 to read,
// on a file with this list and the given owner and group.
func (l List) Allows(u User, uid, gid uint32, want uint16) bool {
	limit := uint16(7)
	if i := l.find(mask); i >= 0 {
		limit = l[i].permissions
	}
	if u.UID == 0 || u.UID == uid {
		return u.UID == 0 || l[l.find(owner)].permissions&want == want
	}
	if i := slices.IndexFunc(l, func(e entry) bool { return e.tag == namedUser && e.id == u.UID }); i >= 0 {
		return l[i].permissions&limit&want == want
	}
	member := false
	for _, e := range l {
		if e.tag == owningGroup && slices.Contains(u.Groups, gid) || e.tag == namedGroup && slices.Contains(u.Groups, e.id) {
			if e.permissions&limit&want == want {
				return true
			}
			member = true
		}
	}
	return !member && l[l.find(others)].permissions&want == want
}

func (l List) find(t tag) int {
	return slices.IndexFunc(l, func(e entry) bool { return e.tag == t })
}

// classes returns the entries that the digits of a mode stand for, lowest digit first.
func (l List) classes() [3]int {
	group := l.find(mask)
	if group < 0 {
		group = l.find(owningGroup)
	}
	return [3]int{l.find(others), group, l.find(owner)}
}

// Extended reports whether the list says more than a mode can.
func (l List) Extended() bool { return len(l) > 3 }

// Permissions returns the nine permission bits of a file that has this list.
func (l List) Permissions() uint32 {
	var mode uint32
	for digit, i := range l.classes() {
		mode |= uint32(l[i].permissions&7) << (3 * digit)
	}
	return mode
}

// WithPermissions returns the list as it is after a chmod to mode.
func (l List) WithPermissions(mode uint32) List {
	l = slices.Clone(l)
	for digit, i := range l.classes() {
		l[i].permissions = uint16(mode>>(3*digit)) & 7
	}
	return l
}
