package cache

// A list is a queue of unheld blocks, linked through the blocks themselves.
type list struct {
	first, last *Block
	length      int
}

func (l *list) push(b *Block) {
	b.list, b.prev, b.next = l, l.last, nil
	if l.last == nil {
		l.first = b
	} else {
		l.last.next = b
	}
	l.last = b
	l.length++
}

func (l *list) remove(b *Block) {
	if b.prev == nil {
		l.first = b.next
	} else {
		b.prev.next = b.next
	}
	if b.next == nil {
		l.last = b.prev
	} else {
		b.next.prev = b.prev
	}
	b.list, b.prev, b.next = nil, nil, nil
	l.length--
}
