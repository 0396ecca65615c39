package tools_test

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

// startService runs a mount as systemd would, and returns when it is ready.
func (s shell) startService(line string, log io.Writer) *exec.Cmd {
	s.Helper()
	address := &net.UnixAddr{Net: "unixgram", Name: "@" + rand.Text()}
	systemd, err := net.ListenUnixgram(address.Net, address)
	s.check(err)
	defer systemd.Close()
	service := s.command(line)
	service.Env, service.Stderr = append(service.Env, "NOTIFY_SOCKET="+address.Name), log
	s.check(service.Start(), systemd.SetDeadline(time.Now().Add(time.Minute)))
	state := make([]byte, 4096)
	if _, err := systemd.Read(state); err != nil || !strings.HasPrefix(string(state), "READY=1\n") {
		s.Fatalf("systemd was told %.20q, %v", state, err)
	}
	return service
}

func (s shell) status() (status fs.Status) {
	s.Helper()
	s.check(json.Unmarshal([]byte(s.run("mrvfs status --json mnt")), &status))
	return status
}

func TestServiceStopsCleanlyAndSurvivesAKill(t *testing.T) {
	s := newMountShell(t)
	s.run("mrvfs mkfs --size 64M a b")
	service := s.startService("mrvfs mount --log log --log-json a b mnt", t.Output())
	s.exits(1, "mrvfs mkfs --force a b", "in use")
	s.exits(1, "mrvfs mount --daemon a b mnt", "already mounted")
	s.exits(8, "mrvfs fsck a b", "in use")
	recording, err := os.Create(s.path("mnt/open"))
	s.check(err)
	defer recording.Close()
	_, err = recording.WriteString("not synced")
	s.check(err, service.Process.Signal(syscall.SIGTERM), service.Wait())
	s.run("mrvfs get -d a -d b open -", "not synced")
	s.run("cat log", `"msg":"mounted"`, `"msg":"unmounted"`)

	service = s.startService("mrvfs mount a b mnt", t.Output())
	s.check(service.Process.Kill())
	_ = service.Wait() // It reports the signal.
	s.run("mrvfs mount --daemon -o ro,memory=64M b a mnt")
	s.run("cat mnt/open", "not synced")
	s.exits(1, "touch mnt/new")
	s.run("mrvfs unmount mnt")
	s.run("mrvfs fsck a b")
}

func TestServiceOutlivesTheReaderOfItsLog(t *testing.T) {
	s := newMountShell(t)
	s.run("mrvfs mkfs --size 64M a")
	reader, log, err := os.Pipe()
	s.check(err)
	defer log.Close()
	s.check(reader.Close())
	service := s.startService("mrvfs mount a mnt", log)
	s.write("mnt/file", "kept")
	s.check(service.Process.Signal(syscall.SIGTERM), service.Wait())
	s.run("mrvfs get -d a file -", "kept")
}

func TestHelpersOfMount(t *testing.T) {
	s := newMountShell(t)
	s.run("mkfs.mrvfs --size 64M -L films a b c")
	s.run("mount.mrvfs mrvfs:none mnt -o nofail,search=.")
	s.exits(32, "mount.mrvfs mrvfs:none mnt -o search=.", "none")
	for _, source := range []string{"b", "mrvfs:films"} {
		for range 2 { // as when "mount -a" is repeated
			s.run("mount.mrvfs " + source + " mnt -n -o rw,noatime,search=.,sharing=false")
		}
		s.run("mrvfs status mnt", "films", s.path("c"))
		s.run("umount.fuse.mrvfs mnt")
		s.run("fsck.mrvfs -n c")
	}
	s.run("mount.mrvfs a mnt")
	lazy := s.command("umount.fuse.mrvfs mnt -l")
	lazy.Env = append(lazy.Env, "PATH=") // as umount runs it
	s.check(lazy.Run())
	s.exits(1, "mrvfs status mnt", "not on an mrvfs mount")
	s.run("flock a flock b flock c true") // The daemon lets go by itself.
}

func TestUpkeep(t *testing.T) {
	s := newMountShell(t)
	s.makeMovie()
	s.write("text", "no video")
	s.run("mrvfs mkfs --size 64M --parity 1 a b c")
	s.run("mrvfs put -d a -d b -d c movie.ts text /")
	s.run("rm b")
	s.run("mrvfs mount --daemon --degraded a b c mnt")
	s.run("mrvfs status mnt", "failed")
	s.run("mrvfs info mnt/movie.ts", "medium")
	s.run("mrvfs info mnt/text", "no views")
	s.run("truncate -s 64M swap")
	s.run("mkswap swap")
	s.exits(1, "mrvfs replace mnt 1 swap", "swap space", "--force")
	s.exits(1, "mrvfs replace --force mnt 9 swap", "no disk 9")
	s.exits(1, "mrvfs grow --force --size 64M mnt new swap a", "in use")
	s.run("blkid -p swap", `TYPE="swap"`)
	s.run("test ! -e new")
	s.run("mrvfs replace --force mnt 1 swap")
	s.run("mrvfs grow --size 64M mnt d")
	s.run("mrvfs compact mnt")
	s.run("mrvfs scrub mnt")
	s.run("mrvfs calibrate mnt", "MB/s")
	s.run("mrvfs unmount mnt")
	s.run("mrvfs fsck --data a swap c d")
	s.run("mrvfs get --degraded -d swap -d c -d d movie.ts copy.ts")
	s.run("cmp movie.ts copy.ts")
}

func TestNodeThatReturnsIsBroughtUpToDate(t *testing.T) {
	s := newMountShell(t)
	s.makeMovie()
	var images, uris []string
	var nodes []*disktest.Node
	for i := range 3 {
		images = append(images, disktest.Image(t, layout.MinDiskSize))
		nodes = append(nodes, disktest.StartNode(t, "file", images[i]))
		uris = append(uris, nodes[i].URI())
	}
	disks := strings.Join(uris, " ")
	s.run("mrvfs mkfs --parity 1 " + disks)
	s.run("mrvfs mount --daemon " + disks + " mnt")
	s.exits(1, "mrvfs mkfs --force "+disks, uris[0])
	await := func(state string) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); s.status().Disks[1].State != state; time.Sleep(100 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("disk 1 is not %s: %+v", state, s.status().Disks)
			}
		}
	}
	nodes[1].Kill()
	s.run("cp movie.ts mnt/")
	s.run("sync mnt/movie.ts")
	await("failed")
	nodes[1].Start("file", images[1])
	await("active")
	s.run("mrvfs unmount mnt")
	s.run("mrvfs fsck --data " + disks)
	nodes[0].Kill()
	s.run("mrvfs get --degraded -d " + strings.Join(uris, " -d ") + " movie.ts copy.ts")
	s.run("cmp movie.ts copy.ts")
}
