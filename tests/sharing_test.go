package tests

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

const sambaConfig = `[global]
interfaces = 127.0.0.1
bind interfaces only = yes
smb ports = %[1]s
disable netbios = yes
load printers = no
map to guest = bad user
guest account = root
private dir = %[2]s
lock directory = %[2]s
state directory = %[2]s
cache directory = %[2]s
pid directory = %[2]s
ncalrpc dir = %[2]s/ncalrpc
log file = %[2]s/log
[films]
path = %[3]s
guest ok = yes
read only = no
`

func TestSambaCopiesInAndFetchesAView(t *testing.T) {
	needRoot(t)
	needPrograms(t, "smbd", "smbclient")
	v, dir := mounted(t, 3), newDir(t)
	free := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	_, port, _ := net.SplitHostPort(free.Addr().String())
	check(t, free.Close())
	config := filepath.Join(dir, "smb.conf")
	check(t, os.WriteFile(config, fmt.Appendf(nil, sambaConfig, port, dir, v.dir), 0o644))

	smbd := exec.Command("smbd", "--foreground", "--no-process-group", "--configfile", config)
	smbd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, smbd.Start())
	defer func() {
		check(t, syscall.Kill(-smbd.Process.Pid, syscall.SIGKILL))
		_ = smbd.Wait() // It was killed.
		eventually(t, "Samba has left the volume", func() bool { return syscall.Kill(-smbd.Process.Pid, 0) != nil })
	}()
	eventually(t, "Samba listens", func() bool {
		c, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && c.Close() == nil
	})

	movie, fetched := videoPath(t, "small.ts"), filepath.Join(dir, "low.ts")
	run(t, "smbclient", "//127.0.0.1/films", "--configfile", config, "--port", port, "--no-pass",
		"--command", fmt.Sprintf(`put "%s" movie.ts; cd @low; get movie.ts "%s"`, movie, fetched)).ok(t)
	original, low := must(os.ReadFile(movie))(t), must(os.ReadFile(fetched))(t)
	v.holds("movie.ts", original)
	if len(low) >= len(original) || !bytes.Equal(low, v.read("movie@low.ts")) {
		t.Errorf("Samba gives %d bytes that are not the view", len(low))
	}
}

func TestTheDemoCanBeLeftServing(t *testing.T) {
	needPrograms(t, "ffmpeg")
	out := mrvfs(t, "demo", "--keep").ok(t)
	found := regexp.MustCompile(`Open (\S+)(?s:.*)mrvfs unmount (\S+) && rm -r (\S+)`).FindStringSubmatch(out)
	if found == nil {
		t.Fatalf("the demo says neither where it is nor how to end it:\n%s", out)
	}
	defer func() {
		mrvfs(t, "unmount", found[2]).ok(t)
		check(t, os.RemoveAll(found[3]))
	}()
	reply, err := http.Get(found[1] + "api/library")
	check(t, err)
	defer reply.Body.Close()
	if list := string(must(io.ReadAll(reply.Body))(t)); strings.Count(list, `"url"`) != 4 {
		t.Errorf("the library is %s", list)
	}
}

func TestPlayersSeekInTheViewsOfEachContainer(t *testing.T) {
	needPrograms(t, "ffmpeg", "mpv")
	v := mounted(t, 2)
	for name, codec := range map[string]string{"a.ts": "libx264", "a.mpg": "mpeg2video", "a.mp4": "libx264", "a.mov": "mpeg4", "a.mkv": "libx264", "a.webm": "libvpx"} {
		run(t, "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc2=s=96x64:d=20", "-f", "lavfi", "-i", "sine=d=20:r=16000",
			"-c:v", codec, "-g", "25", "-bf", "2", "-cpu-used", "8", v.path(name)).ok(t)
		for _, level := range []string{"@low", "@medium"} {
			view := v.path(name + level)
			for player, out := range map[string]string{
				"mpv": run(t, "mpv", "--no-config", "--load-scripts=no", "--vo=null", "--no-audio", "--start=50%", "--frames=1",
					"--term-playing-msg=at=${=time-pos}", view).ok(t),
				"ffmpeg": shell(t, v.dir, `ffmpeg -nostdin -ss 10 -copyts -start_at_zero -i "$1" -an -vf showinfo -frames:v 1 -f null - 2>&1 |
					sed -n 's/.*pts_time:/at=/p'`, view).ok(t),
			} {
				var at float64
				_, place, _ := strings.Cut(out, "at=")
				if _, err := fmt.Sscan(place, &at); err != nil || at < 8.5 || at > 11.5 {
					t.Errorf("%s lands at %v s of 20 in %s:\n%s", player, at, view, out)
				}
			}
		}
	}
}
