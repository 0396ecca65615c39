package claim

import (
	"reflect"
	"strings"
	"sync"

	"mrvfs/layout"
)

// local maps the token of each claim that this process holds to its disks.
// A token found on other disks was copied there with an image, and binds nobody.
var local sync.Map

func heldHere(token uint64, raw []layout.Disk) bool {
	entry, _ := local.Load(token)
	held, _ := entry.([]layout.Disk)
	for _, a := range held {
		for _, b := range raw {
			if a != nil && b != nil && sameDisk(a, b) {
				return true
			}
		}
	}
	return false
}

// sameDisk need not recognise a local disk opened twice: its lock prevents that.
func sameDisk(a, b layout.Disk) bool {
	return reflect.ValueOf(a).Comparable() && a == b || a.Name() == b.Name() && strings.Contains(a.Name(), "://")
}
