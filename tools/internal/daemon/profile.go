package daemon

import (
	"errors"
	"fmt"
	"os"
	"runtime/pprof"
)

// Profile starts a CPU profile in the named file. Stop completes it and writes
// a profile of the heap to name.heap. With no name, neither does anything.
func Profile(name string) (stop func() error, err error) {
	if name == "" {
		return func() error { return nil }, nil
	}
	cpu, err := os.Create(name)
	if err != nil {
		return nil, fmt.Errorf("cannot profile: %w", err)
	}
	heap, err := os.Create(name + ".heap")
	if err == nil {
		err = pprof.StartCPUProfile(cpu)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot profile: %w", err), cpu.Close())
	}
	return func() error {
		pprof.StopCPUProfile()
		return errors.Join(cpu.Close(), pprof.WriteHeapProfile(heap), heap.Close())
	}, nil
}
