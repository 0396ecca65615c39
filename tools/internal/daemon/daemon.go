// Package daemon does what Linux expects of a long-running process: it goes
// into the background once it is ready, tells systemd so, and keeps a log.
package daemon

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// A detached process is this program run again with marker in its environment.
// Its standard error is a pipe to the first process until it writes readySign
// there. Then it takes descriptor laterStderr in place of the pipe.
const (
	marker      = "MRVFS_DETACHED"
	readySign   = "\x00"
	laterStderr = 3
)

// Detach runs the program again, with the same arguments, in a session of its
// own. It passes that process's messages on, and returns when the process is
// ready, or with its exit status if it ends first.
func Detach(ctx context.Context, messages io.Writer) (status int, err error) {
	program, err := os.Executable()
	if err != nil {
		return 0, err
	}
	// A pipe or a terminal must not be kept: someone may be waiting for its end.
	later := os.Stderr
	if !isRegular(unix.Stderr) {
		if later, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0); err != nil {
			return 0, err
		}
		defer later.Close()
	}
	child := &exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), marker+"=1"),
		ExtraFiles: []*os.File{later}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	pipe, err := child.StderrPipe()
	if err != nil {
		return 0, err
	}
	if err := child.Start(); err != nil {
		return 0, fmt.Errorf("starting the daemon: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	if relay(messages, pipe) {
		return 0, ctx.Err()
	}
	if err := child.Wait(); child.ProcessState.ExitCode() < 0 {
		return 0, fmt.Errorf("the daemon died while starting: %w", err)
	}
	return max(child.ProcessState.ExitCode(), 1), nil
}

// relay copies messages to the end, and reports whether readySign was among them.
func relay(to io.Writer, from io.Reader) (ready bool) {
	buf := make([]byte, 4096)
	for {
		n, err := from.Read(buf)
		before, after, found := bytes.Cut(buf[:n], []byte(readySign))
		fmt.Fprintf(to, "%s%s", before, after)
		if ready = ready || found; err != nil {
			return ready
		}
	}
}

// A Process is the running program.
type Process struct {
	detached bool
	ready    atomic.Bool
}

// Current returns the running program. It must be called once, and early.
func Current() *Process {
	// The process must outlive whoever reads its log.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	p := &Process{detached: os.Getenv(marker) != ""}
	if p.detached {
		_ = os.Unsetenv(marker) // It fails only for a bad name.
		syscall.CloseOnExec(laterStderr)
	}
	return p
}

// Detached reports whether Detach started this process.
func (p *Process) Detached() bool { return p.detached }

// Ready lets whoever started the process go on. A detached one leaves its
// working directory, so as to keep no filesystem busy.
func (p *Process) Ready(status string) {
	notify(fmt.Sprintf("READY=1\nMAINPID=%d\nSTATUS=%s", os.Getpid(), status))
	p.ready.Store(true)
	if !p.detached {
		return
	}
	// The work goes on whether or not these succeed.
	_ = os.Chdir("/")
	fmt.Fprint(os.Stderr, readySign)
	_ = unix.Dup3(laterStderr, unix.Stderr, 0)
}

// Stopping tells systemd that the process is on its way out.
func (*Process) Stopping() { notify("STOPPING=1") }

// notify is sd_notify(3). If it fails, systemd's own timeout reports that.
func notify(state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	if conn, err := net.Dial("unixgram", socket); err == nil {
		defer conn.Close()
		fmt.Fprint(conn, state)
	}
}
