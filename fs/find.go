package fs

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mrvfs/layout"
	"mrvfs/meta"
)

// SourcePrefix starts a source that names a volume by its label or UUID.
const SourcePrefix = "mrvfs:"

const (
	// peekPatience is how long a search waits for disks that do not answer.
	peekPatience = 20 * time.Second
	// peeksAtOnce keeps a search of a large directory within the limit of open files.
	peeksAtOnce = 128
)

// ErrNoVolume is matched by the error of Find when nothing answers to the source.
var ErrNoVolume = errors.New("no such volume")

// Inspect describes a volume from the superblocks of its disks. Some may be
// missing, and the volume may be mounted.
func Inspect(names []string) (meta.VolumeInfo, error) {
	disks, err := layout.OpenAll(names, layout.Peek)
	if err != nil {
		return meta.VolumeInfo{}, err
	}
	info, err := describe(disks, true)
	return info, errors.Join(err, layout.CloseAll(disks))
}

func describe(disks []layout.Disk, degraded bool) (meta.VolumeInfo, error) {
	set, err := meta.Assemble(disks, degraded)
	if err != nil {
		return meta.VolumeInfo{}, err
	}
	return set.Volume(), nil
}

// Find returns the disks of the volume that source names: one of its disks, or
// SourcePrefix and its label or UUID. It only reads superblocks, and does not
// mind if some disks are missing.
//
// It searches the given places, which are disks or directories of disks. With
// none it searches the directory of a disk that is the source, or else /dev.
func Find(source string, places []string) ([]string, error) {
	wanted, byName := strings.CutPrefix(source, SourcePrefix)
	if byName {
		if len(places) == 0 {
			places = []string{"/dev"}
		}
		return findByName(wanted, places)
	}
	first, err := peek(source)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", ErrNoVolume, err)
	} else if err != nil {
		return nil, err
	}
	if len(places) == 0 && !layout.Remote(source) {
		resolved, err := filepath.EvalSymlinks(source)
		if err != nil {
			return nil, err
		}
		places = []string{filepath.Dir(source), filepath.Dir(resolved)}
	}
	others := slices.DeleteFunc(survey(places), func(m member) bool { return m.Volume != first.Volume || m.Index == first.Index })
	return choose(append(others, first)), nil
}

func findByName(wanted string, places []string) ([]string, error) {
	volumes := map[string][]member{}
	for _, m := range survey(places) {
		if uuid := m.Volume.String(); wanted != "" && wanted == m.Label || strings.EqualFold(wanted, uuid) {
			volumes[uuid] = append(volumes[uuid], m)
		}
	}
	switch uuids := slices.Sorted(maps.Keys(volumes)); len(uuids) {
	case 0:
		return nil, fmt.Errorf("%w: no readable disk in %s has the label or UUID %q", ErrNoVolume, strings.Join(places, ", "), wanted)
	case 1:
		return choose(volumes[uuids[0]]), nil
	default:
		return nil, fmt.Errorf("several volumes have the label %q: name one by its UUID (%s)", wanted, strings.Join(uuids, ", "))
	}
}

// A member is a disk that has an mrvfs superblock.
type member struct {
	name string
	meta.Identity
}

func peek(name string) (member, error) {
	d, err := layout.Open(name, layout.Peek)
	if err != nil {
		return member{}, err
	}
	defer d.Close()
	id, err := meta.Identify(d)
	return member{name, id}, err
}

// survey returns the members that it finds in places, each once.
func survey(places []string) []member {
	names := candidates(places)
	results, turns := make(chan member, len(names)), make(chan struct{}, peeksAtOnce)
	for _, name := range names {
		go func() {
			turns <- struct{}{}
			defer func() { <-turns }()
			m, err := peek(name)
			if err != nil {
				m = member{}
			}
			results <- m
		}()
	}
	var found []member
	deadline := time.After(peekPatience)
	for left := len(names); left > 0; left-- {
		select {
		case m := <-results:
			twin := func(o member) bool {
				return o.Identity == m.Identity && layout.Distinct([]string{o.name, m.name}) != nil
			}
			if m.name != "" && !slices.ContainsFunc(found, twin) {
				found = append(found, m)
			}
		case <-deadline:
			return found
		}
	}
	return found
}

func candidates(places []string) []string {
	var names []string
	for _, place := range places {
		entries, err := os.ReadDir(place)
		if err != nil {
			names = append(names, place)
		}
		for _, e := range entries {
			// /dev links its standard streams to whatever files those are.
			if name := filepath.Join(place, e.Name()); worthReading(name) && !strings.HasPrefix(name, "/dev/std") {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// worthReading leaves out what is too small, drives with no medium, and devices
// that show a superblock only because an array or a multipath device lies on them.
func worthReading(name string) bool {
	var st unix.Stat_t
	if unix.Stat(name, &st) != nil {
		return false
	}
	if st.Mode&unix.S_IFMT != unix.S_IFBLK {
		return st.Mode&unix.S_IFMT == unix.S_IFREG && st.Size >= layout.MinDiskSize
	}
	sys := fmt.Sprintf("/sys/dev/block/%d:%d/", unix.Major(st.Rdev), unix.Minor(st.Rdev))
	holders, _ := os.ReadDir(sys + "holders")
	sectors, _ := os.ReadFile(sys + "size")
	return len(holders) == 0 && string(sectors) != "0\n"
}

// choose returns the names of a volume's members, by index. Where several claim
// one index it drops those that the rest of the volume has outgrown, such as a
// disk that was replaced. True copies stay, for Open to complain of.
func choose(members []member) []string {
	slices.SortFunc(members, func(a, b member) int { return cmp.Or(cmp.Compare(a.Index, b.Index), cmp.Compare(a.name, b.name)) })
	claims := map[layout.DiskIndex]int{}
	for _, m := range members {
		claims[m.Index]++
	}
	var sure, names []string
	for _, m := range members {
		if claims[m.Index] == 1 {
			sure = append(sure, m.name)
		}
	}
	for _, m := range members {
		if claims[m.Index] == 1 || isCurrent(m, sure) {
			names = append(names, m.name)
		}
	}
	return names
}

func isCurrent(m member, others []string) bool {
	info, err := Inspect(append(slices.Clone(others), m.name))
	return err == nil && int(m.Index) < len(info.Members) && info.Members[m.Index].State != meta.Failed
}
