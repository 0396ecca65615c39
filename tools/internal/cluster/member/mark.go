package member

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"mrvfs/tools/internal/cluster/board"
)

// markXattr is in the namespace that only root can write through a mount.
const markXattr = "trusted.mrvfs.cluster"

// A mark holds what is known of one version of a file under one path. Once the
// file is written, touched, renamed or duplicated, its mark is void: it has no
// digest, and is an original.
type mark struct {
	Seal   string `json:"seal"`
	Digest string `json:"sha256"`
	// Origin is set for a copy that a gateway ordered.
	Origin string `json:"origin,omitempty"`
}

func (m *member) seal(path board.Path, version string) string {
	return fmt.Sprintf("%.16x", sha256.Sum256([]byte(m.uuid+" "+version+" "+string(path))))
}

func (k mark) encode() []byte {
	value, _ := json.Marshal(k) // It has only strings.
	return value
}

// markOf returns the mark of a version, or the zero mark.
func (m *member) markOf(path board.Path, version string) mark {
	var k mark
	if value, err := m.volume.Xattr(string(path), markXattr); err == nil && json.Unmarshal(value, &k) == nil && k.Seal == m.seal(path, version) {
		return k
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if k, ok := m.digests[path]; ok && k.Seal == m.seal(path, version) {
		return k
	}
	return mark{}
}

// remember keeps the digest of an original. It does so in memory too, for a
// volume that is read-only or full, and for a file with several names.
func (m *member) remember(path board.Path, version, digest string) {
	k := mark{Seal: m.seal(path, version), Digest: digest}
	_ = m.volume.SetXattr(string(path), markXattr, k.encode()) // Then the next mount hashes it again.
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.digests) >= board.MaxTitles {
		clear(m.digests)
	}
	m.digests[path] = k
}
