package sim

import "time"

type event struct {
	at     time.Duration
	serial uint64 // keeps events of one moment in order
	do     func()
}

func (e *event) before(f *event) bool { return e.at < f.at || e.at == f.at && e.serial < f.serial }

// events is a binary heap. container/heap would allocate for every event.
type events struct {
	heap   []event
	serial uint64
}

func (q *events) push(at time.Duration, do func()) {
	q.serial++
	e, i := event{at, q.serial, do}, len(q.heap)
	q.heap = append(q.heap, e)
	for ; i > 0 && e.before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = e
}

func (q *events) pop() event {
	first, n := q.heap[0], len(q.heap)-1
	last, i := q.heap[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && q.heap[child+1].before(&q.heap[child]) {
			child++
		}
		if !q.heap[child].before(&last) {
			break
		}
		q.heap[i] = q.heap[child]
	}
	q.heap[i] = last
	q.heap = q.heap[:n]
	return first
}
