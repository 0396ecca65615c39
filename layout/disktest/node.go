package disktest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// Lack skips a test for want of something on this machine. Under continuous
// integration, where the variable CI is set, it fails the test instead.
func Lack(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal("this test needs", what)
	}
	t.Skip("this test needs", what)
}

// Program returns the path of a program that the test cannot do without.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, dir := range []string{"", "/usr/sbin/", "/sbin/"} {
		if path, err := exec.LookPath(dir + name); err == nil {
			return path
		}
	}
	Lack(t, name)
	return ""
}

// Image returns the path of a new sparse file that ends with the test.
func Image(t testing.TB, size int64) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(path, size); err != nil {
		t.Fatal(err)
	}
	return path
}

// A Node is a real nbdkit on a loopback port. It ends with the test.
type Node struct {
	// Address is its host and port, which stay the same across restarts.
	Address string

	t       testing.TB
	process *exec.Cmd
}

// StartNode runs nbdkit with args, such as "file" and the path of an image.
func StartNode(t testing.TB, args ...string) *Node {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	n := &Node{Address: listener.Addr().String(), t: t}
	if err := listener.Close(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Kill)
	n.Start(args...)
	return n
}

// URI returns the name by which layout.Open reaches the node without TLS.
func (n *Node) URI() string { return "nbd://" + n.Address }

// Start runs the node again after Kill, and returns once it listens.
func (n *Node) Start(args ...string) {
	n.t.Helper()
	host, port, _ := net.SplitHostPort(n.Address)
	ready := filepath.Join(n.t.TempDir(), "pid")
	args = append([]string{"--exit-with-parent", "-i", host, "-p", port, "-P", ready}, args...)
	n.process = exec.Command(Program(n.t, "nbdkit"), args...)
	n.process.Stderr = n.t.Output()
	if err := n.process.Start(); err != nil {
		n.t.Fatal(err)
	}
	want := strconv.Itoa(n.process.Process.Pid) + "\n"
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if pid, _ := os.ReadFile(ready); string(pid) == want {
			return
		}
	}
	n.t.Fatal("nbdkit did not start:", args)
}

// Signal sends the node a signal; SIGSTOP makes it hang.
func (n *Node) Signal(signal os.Signal) {
	n.t.Helper()
	if err := n.process.Process.Signal(signal); err != nil {
		n.t.Fatal(err)
	}
}

// Kill ends the node with no warning to its clients.
func (n *Node) Kill() {
	if n.process != nil && n.process.Process != nil {
		_ = n.process.Process.Kill()
		_ = n.process.Wait() // It reports the signal.
	}
	n.process = nil
}
