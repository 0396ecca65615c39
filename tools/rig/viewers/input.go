package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// An input is a video that is read in order, from the offset it was opened at.
type input interface {
	read(p []byte, off int64) error
	io.Closer
}

func open(path string, first int64) (input, error) {
	if strings.HasPrefix(path, "http://") {
		return fetch(path, first)
	}
	f, err := os.Open(path)
	return fileInput{f, first}, err
}

type fileInput struct {
	*os.File
	first int64
}

// read drops played bytes from the page cache: a real library is far larger
// than memory, and this one is not.
func (f fileInput) read(p []byte, off int64) error {
	const step = 2 << 20
	_, err := f.ReadAt(p, off)
	if off%step == 0 && off > f.first {
		start := max(0, off-2*step)
		_ = unix.Fadvise(int(f.Fd()), start, off-start, unix.FADV_DONTNEED)
	}
	return err
}

type httpInput struct{ io.ReadCloser }

func fetch(address string, first int64) (input, error) {
	request, err := http.NewRequest(http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-", first))
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	if reply.StatusCode == http.StatusPartialContent {
		return httpInput{reply.Body}, nil
	}
	defer reply.Body.Close()
	if reply.StatusCode == http.StatusServiceUnavailable {
		return nil, syscall.EBUSY
	}
	return nil, fmt.Errorf("%s: %s", address, reply.Status)
}

func (h httpInput) read(p []byte, _ int64) error {
	_, err := io.ReadFull(h, p)
	return err
}
