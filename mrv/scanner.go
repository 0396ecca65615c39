package mrv

import (
	"errors"
	"io"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// State is what a Scanner has made of its file so far. It changes once.
type State uint8

const (
	// Undecided lasts for at most the first 64 KiB.
	Undecided State = iota
	// Streaming files are indexed as they come, and have Runs and Snapshots.
	Streaming
	// Deferred files are video that Finish indexes, reading from its source.
	Deferred
	// NotVideo files are in no known container.
	NotVideo
)

const (
	firstSniff = 512
	buildChunk = 256 << 10 // stays in the processor's cache
)

// Scanner indexes one file from its bytes in order. It is not safe for
// concurrent use, but its snapshots are.
type Scanner struct {
	out   io.Writer
	state State
	size  int64  // of the input so far
	head  []byte // the input, while Undecided

	format *container.Format
	writer *index.Writer
	stream container.Scanner // while Streaming

	runs     []index.Run // scratch
	settled  int64       // the bytes that Runs has given
	finished bool
}

// NewScanner starts a file. It only appends to index, and not at all unless
// the file is in a known container.
func NewScanner(index io.Writer) *Scanner { return &Scanner{out: index} }

// State is the verdict so far.
func (s *Scanner) State() State { return s.state }

// Write takes the file's next bytes. How they are cut into writes changes
// nothing, and p is not kept. The only errors are those of writing the index.
func (s *Scanner) Write(p []byte) (int, error) {
	n := len(p)
	s.size += int64(n)
	// Sniffing at fixed lengths keeps the verdict apart from the writes' sizes.
	for s.state == Undecided && len(p) > 0 {
		goal := firstSniff
		for goal <= len(s.head) {
			goal *= 2
		}
		take := min(len(p), goal-len(s.head))
		s.head, p = append(s.head, p[:take]...), p[take:]
		if len(s.head) == goal {
			s.decide(goal >= container.MaxSniff)
		}
	}
	if s.state != Streaming {
		return n, nil
	}
	s.stream.Write(p)
	if err := s.writer.Err(); err != nil && !errors.Is(err, index.ErrTooLarge) {
		return n, err
	}
	return n, nil
}

func (s *Scanner) decide(last bool) {
	format, verdict := sniff(s.head, last)
	switch verdict {
	case container.NeedMore:
		return
	case container.No:
		s.state = NotVideo
	case container.Deferred:
		s.state, s.format, s.writer = Deferred, format, index.NewWriter(s.out, format.ID)
	case container.Streaming:
		s.state, s.format, s.writer = Streaming, format, index.NewWriter(s.out, format.ID)
		s.stream = format.NewScanner(s.writer, s.head)
		s.stream.Write(s.head)
	}
	s.head = nil
}

// Runs appends the level runs settled since the last call. They are
// contiguous from offset 0, trail the input by about a picture and at most
// MaxLag, and reach its end after Finish. Only Streaming files have any.
// Runs are held until they are asked for.
func (s *Scanner) Runs(dst []Run) []Run {
	if s.state != Streaming {
		return dst
	}
	s.runs = s.stream.Runs(s.runs[:0])
	for _, r := range s.runs {
		s.settled += r.Length
	}
	if s.finished && s.settled < s.size {
		s.runs, s.settled = index.AddRun(s.runs, index.Low, s.size-s.settled), s.size
	}
	return appendRuns(dst, s.runs)
}

// Snapshot opens the whole GOPs so far of a file that is still growing; index
// reads what the Scanner has written. Each view of a level is a prefix of the
// same view of later snapshots, and of the final index.
func (s *Scanner) Snapshot(index io.ReaderAt) (*Index, bool) {
	if s.state != Streaming || s.writer.Err() != nil || s.writer.Totals().Pictures[0] == 0 {
		return nil, false
	}
	facts, ok := s.stream.Facts()
	if !ok {
		return nil, false
	}
	x, err := newIndex(s.writer.Snapshot(facts, index))
	return x, err == nil
}

// Finish ends the file, all of which src holds, and completes the index. A
// file that can have no views gets a Summary with a Reason, and its index is
// of no use. Errors are those of src and of writing the index.
func (s *Scanner) Finish(src io.ReaderAt) (Summary, error) {
	if s.finished {
		return Summary{}, errors.New("the scanner has finished already")
	}
	if s.state == Undecided {
		s.decide(true)
	}
	s.finished = true
	facts, err := s.conclude(src)
	if refusal := (*container.Refusal)(nil); errors.As(err, &refusal) || errors.Is(err, index.ErrTooLarge) {
		return Summary{
			Container: clip(facts.Container, maxName), Codec: clip(facts.Codec, maxName),
			Sizes: [3]int64{2: s.size}, Reason: clip(err.Error(), maxReason),
		}, nil
	}
	if err != nil {
		return Summary{}, err
	}
	return summarize(facts, s.writer.Totals()), nil
}

func (s *Scanner) conclude(src io.ReaderAt) (facts index.Facts, err error) {
	switch s.state {
	case Streaming:
		facts, err = s.stream.Finish(src, s.size)
	case Deferred:
		facts, err = s.format.Build(src, s.size, s.writer)
	case Undecided, NotVideo:
		return facts, container.Refuse("not a video in a known container")
	}
	switch totals := s.writer.Totals(); {
	case s.writer.Err() != nil:
		return facts, s.writer.Err()
	case err != nil:
		return facts, err
	case totals.Pictures[0] == 0:
		return facts, container.Refuse("the video has no whole key picture")
	case totals.Sizes[2] != s.size:
		return facts, container.Refuse("only %d of its %d bytes could be indexed", totals.Sizes[2], s.size)
	}
	return facts, s.writer.Close(facts)
}

// Build indexes a stored file as a Scanner would. It reads only the start of
// a file that is not video.
func Build(src io.ReaderAt, size int64, index io.Writer) (Summary, error) {
	s := NewScanner(index)
	var buf []byte
	var runs []Run
	for s.size < size && (s.state == Undecided || s.state == Streaming) {
		n := min(size-s.size, max(4096, min(s.size, buildChunk)))
		if int64(len(buf)) < n {
			buf = make([]byte, n)
		}
		if err := container.ReadSource(src, buf[:n], s.size); err != nil {
			return Summary{}, err
		}
		if _, err := s.Write(buf[:n]); err != nil {
			return Summary{}, err
		}
		runs = s.Runs(runs[:0])
	}
	s.size = size
	return s.Finish(src)
}
