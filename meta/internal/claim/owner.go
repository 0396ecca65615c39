package claim

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// maxField bounds each text of an owner, so that a pulse fits in 512 bytes.
const maxField = 80

// An Owner identifies a writer well enough to tell, on its own host, whether
// it still runs. The zero Owner is nobody.
type Owner struct {
	// Token is random, and new for each claim.
	Token uint64
	PID   uint32
	// Started is when the process began, in clock ticks since boot.
	Started uint64
	Host    string
	Machine string
	Boot    string
	// Namespace is the PID namespace in which PID has its meaning.
	Namespace string
}

// String names the owner for a message.
func (o Owner) String() string { return fmt.Sprintf("process %d on host %q", o.PID, o.Host) }

// Self returns the calling process, without a token.
var Self = sync.OnceValue(func() Owner {
	// Whatever cannot be learnt stays empty, and then proves nothing.
	host, _ := os.Hostname()
	machine, _ := os.ReadFile("/etc/machine-id")
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	started, _, _ := processState("self")
	return Owner{
		PID: uint32(os.Getpid()), Started: started, Host: field(host),
		Machine: field(string(machine)), Boot: field(string(boot)), Namespace: field(namespace),
	}
})

func field(s string) string {
	s = strings.TrimSpace(s)
	return s[:min(len(s), maxField)]
}

// processState reads a process's start time, and whether only its exit status is left.
func processState(pid string) (started uint64, exited bool, err error) {
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	if err != nil {
		return 0, false, err
	}
	// The fields are counted from the end of the name, which may hold anything.
	const state, threads, startTime = 0, 17, 19
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= startTime {
		return 0, false, errors.New("short process status")
	}
	started, err = strconv.ParseUint(fields[startTime], 10, 64)
	return started, fields[state] == "X" || fields[state] == "Z" && fields[threads] == "1", err
}

type verdict uint8

const (
	unknown verdict = iota // only the heartbeat can tell
	dead
	alive
	ourselves
)

// judge says what self can know about another owner.
func (o Owner) judge(self Owner) verdict {
	switch {
	case o.Token == 0:
		return dead
	case o.Boot == "" || self.Boot == "":
		return unknown
	case o.Boot != self.Boot:
		if o.Host == self.Host && o.Machine == self.Machine {
			return dead // this host has restarted
		}
		return unknown
	case o.Namespace != self.Namespace:
		return unknown
	case o.PID == self.PID && o.Started == self.Started:
		return ourselves
	}
	started, exited, err := processState(strconv.Itoa(int(o.PID)))
	switch {
	case err == nil && started == o.Started && !exited:
		return alive
	case err == nil:
		return dead
	// The process may only be hidden from this user; a null signal still finds it.
	case errors.Is(err, fs.ErrNotExist) && errors.Is(unix.Kill(int(o.PID), 0), unix.ESRCH):
		return dead
	}
	return unknown
}
