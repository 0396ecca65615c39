package tests

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"mrvfs/layout/disktest"
)

// formatNodes makes a volume with parity on four nbdkit processes.
func formatNodes(t *testing.T) *volume {
	t.Helper()
	var nodes []string
	for range 4 {
		nodes = append(nodes, disktest.StartNode(t, "--log=null", "file", disktest.Image(t, pick[int64](256, 1024)*mib)).URI())
	}
	v := format(t, 0, slices.Concat([]string{"--parity", "1"}, nodes)...)
	v.disks = nodes
	return v
}

func TestAVolumeOnNodesDoesWhatALocalOneDoes(t *testing.T) {
	v := formatNodes(t)
	v.mount()
	// The steps share the volume, so that each also works on what the others leave.
	v.copiesIn(copySources(t))
	v.runCases(t, viewCases)
	v.survivesKillsAfterSyncs()
	v.survivesKillsWhileRecording(pick(2, 30))
}

func TestASecondWriterOfNodesIsRefusedByName(t *testing.T) {
	v := formatNodes(t)
	v.mount()
	v.write("a", noise(1, mib))
	writer := []string{fmt.Sprint("process ", v.daemon.Process.Pid), must(os.Hostname())(t)}
	mrvfs(t, slices.Concat([]string{"mount"}, v.disks, []string{newDir(t)})...).refused(t, writer...)
	mrvfs(t, append([]string{"mkfs", "--force"}, v.disks...)...).refused(t, writer...)
	v.fsck("--repair").refused(t, writer...)
	v.remount()
	v.holds("a", noise(1, mib))
}
