package daemon

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"log/syslog"
	"os"
	"runtime/debug"
	"syscall"

	"github.com/spf13/pflag"
)

// LogOptions say where the log goes and what it holds.
type LogOptions struct {
	file  string
	json  bool
	level slog.Level
}

// AddFlags declares the flags that set o.
func (o *LogOptions) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.file, "log", "", "append the log to this `FILE`")
	flags.BoolVar(&o.json, "log-json", false, "log in JSON rather than as key=value")
	flags.TextVar(&o.level, "log-level", slog.LevelInfo, "log from this `LEVEL` up: debug, info, warn or error")
}

// Logger returns a log that lasts as long as the process. Unless o names a
// file it goes to stderr, or to syslog once a detached process has none.
func (p *Process) Logger(stderr io.Writer, o LogOptions) (*slog.Logger, error) {
	out := stderr
	if o.file != "" {
		file, err := os.OpenFile(o.file, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
		if err == nil {
			err = debug.SetCrashOutput(file, debug.CrashOptions{})
		}
		if err != nil {
			return nil, fmt.Errorf("cannot keep the log: %w", err)
		}
		out = file
	} else if p.detached && !isRegular(laterStderr) {
		if system, err := syslog.New(syslog.LOG_DAEMON, "mrvfs"); err == nil {
			out = handover{p, stderr, system}
		}
	}
	options := &slog.HandlerOptions{Level: o.level}
	if o.json {
		return slog.New(slog.NewJSONHandler(out, options)), nil
	}
	return slog.New(slog.NewTextHandler(out, options)), nil
}

func isRegular(fd int) bool {
	var st syscall.Stat_t
	return syscall.Fstat(fd, &st) == nil && st.Mode&syscall.S_IFMT == syscall.S_IFREG
}

// A handover writes to the user until the process is ready, and then to syslog.
type handover struct {
	process *Process
	user    io.Writer
	system  *syslog.Writer
}

// Write takes one record, whose level stands before any text of the user's.
func (h handover) Write(record []byte) (int, error) {
	if !h.process.ready.Load() {
		return h.user.Write(record)
	}
	send := h.system.Info
	switch head, _, _ := bytes.Cut(record, []byte("msg")); {
	case bytes.Contains(head, []byte(slog.LevelError.String())):
		send = h.system.Err
	case bytes.Contains(head, []byte(slog.LevelWarn.String())):
		send = h.system.Warning
	}
	return len(record), send(string(record))
}
