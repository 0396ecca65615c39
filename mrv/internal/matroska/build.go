package matroska

import (
	"bytes"
	"io"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// builder indexes one file.
type builder struct {
	file  window
	out   *index.Writer
	facts index.Facts
	head  head

	start, end int64 // of the segment's body
	tracks     *tracks
	sampler    codec.Sampler
	frames     frameReader
	laces      []int64 // scratch

	cluster cluster
	pages   pager
}

// cluster is the state of the cluster being read.
type cluster struct {
	open      bool
	body, end int64
	timed     bool // it has had its timestamp
	base      ticks
}

func build(src io.ReaderAt, size int64, w *index.Writer) (index.Facts, error) {
	b := &builder{
		file: window{src: src, size: size}, out: w,
		facts: index.Facts{Container: "matroska", Timed: true, Paddable: true},
	}
	err := b.run()
	if b.file.err != nil {
		err = b.file.err // a refusal may only be its echo
	}
	return b.facts, err
}

func (b *builder) run() error {
	for _, step := range []func() error{b.readHeader, b.readTables, b.readSegment} {
		if err := step(); err != nil {
			return err
		}
	}
	b.pages.finish(b.file.size)
	b.head.entry = b.out.Blob(b.tracks.video.entryWithout(idDefaultDuration, idDefaultFieldDuration))
	b.head.cues, b.head.cueCount = b.out.Blob(b.pages.cues), b.pages.cueCount
	b.facts.Head = b.head.encode()
	b.facts.Extra[0] = b.head.levelSegment(nil).overhead()
	b.facts.Extra[1] = b.facts.Extra[0]
	return nil
}

// table reads the body of an element that must be held in memory.
func (b *builder) table(e element, name string) ([]byte, error) {
	if !e.within(b.file.size) {
		return nil, container.Refuse("its %s claims more bytes than the file holds", name)
	}
	if e.size > maxTable {
		return nil, container.Refuse("its %s is larger than %d MiB", name, maxTable>>20)
	}
	body := make([]byte, e.size)
	return body, index.ReadFull(&b.file, body, e.body)
}

// readHeader reads the EBML header and finds the segment.
func (b *builder) readHeader() error {
	e, ok := b.file.element(0)
	if !ok {
		return container.Refuse("its EBML header is damaged")
	}
	body, err := b.table(e, "EBML header")
	if err != nil {
		return err
	}
	fields, _ := children(body)
	if name := text(find(fields, idDocType)); name == "webm" {
		b.facts.Container = name
	} else if name != "matroska" && name != "" {
		return container.Refuse("it is an EBML file of type %.40q, not Matroska", name)
	}
	b.head.header = index.Range{Length: e.end()}
	for ok && e.id != idSegment && e.within(b.file.size) {
		e, ok = b.file.element(e.end())
	}
	if !ok || e.id != idSegment {
		return container.Refuse("it has no segment")
	}
	// A writer that was stopped may have left the size 0, or too large.
	if b.start, b.end = e.body, b.file.size; e.size > 0 && e.within(b.file.size) {
		b.end = e.end()
	}
	return nil
}

// readTables reads Info and Tracks. Editors move them to the end of the file
// when they outgrow their place.
func (b *builder) readTables() error {
	var info, list element
	for at := b.start; info.id == 0 || list.id == 0; {
		e, ok := b.file.element(at)
		switch {
		case ok && e.id == idInfo && info.id == 0:
			info = e
		case ok && e.id == idTracks && list.id == 0:
			list = e
		case !ok || !e.within(b.end):
			if at = b.search(at+1, idInfo, idTracks); at == b.end {
				return container.Refuse("its segment information or its list of tracks is missing")
			}
			continue
		}
		at = e.body + max(0, e.size)
	}
	if err := b.readInfo(info); err != nil {
		return err
	}
	return b.readTracks(list)
}

func (b *builder) readInfo(e element) error {
	body, err := b.table(e, "segment information")
	if err != nil {
		return err
	}
	fields, ok := children(body)
	scale := findUint(fields, idTimestampScale, uint64(time.Millisecond))
	if !ok || scale == 0 || scale > uint64(maxScale) {
		return container.Refuse("its segment information is damaged")
	}
	b.head.scale = time.Duration(scale)
	return b.keep(e)
}

func (b *builder) readTracks(e element) error {
	body, err := b.table(e, "list of tracks")
	if err != nil {
		return err
	}
	b.tracks, err = parseTracks(body)
	video := &b.tracks.video
	if b.facts.Codec = string(video.codec); err != nil {
		return err
	}
	if b.sampler, err = catalog.NewSampler(video.codec, video.extradata); err != nil {
		return container.Refuse("%v", err)
	}
	b.head.track, b.head.frame, b.head.stripped = video.number, video.frame, video.stripped
	b.frames = frameReader{file: &b.file, stripped: video.stripped}
	b.pages = newPager(b.out, &b.head)
	if len(video.stripped) == 0 {
		return b.keep(e)
	}
	b.head.sections = append(b.head.sections, section{id: idTracks, rewritten: b.out.Blob(b.tracks.unstripped())})
	return nil
}

// keep makes an element a section of the level views.
func (b *builder) keep(e element) error {
	if len(b.head.sections) == maxSections {
		return container.Refuse("it has more than %d elements of chapters, tags and attachments", maxSections)
	}
	b.head.sections = append(b.head.sections, section{id: e.id, source: e.extent(), late: b.cluster.body != 0})
	return nil
}

func (e element) extent() index.Range {
	return index.Range{Offset: e.offset, Length: e.end() - e.offset}
}

// readSegment walks the segment's elements and their clusters' in one loop, since
// a cluster need not say where it ends. After damage it goes on at the next
// top-level element.
func (b *builder) readSegment() error {
	for at := b.start; at < b.end && b.file.err == nil && b.out.Err() == nil; {
		e, ok := b.file.element(at)
		var err error
		switch {
		case !ok || e.body > b.end:
			ok = false
		case e.id == idEBML:
			return errChained
		case e.id == idCluster:
			b.enterCluster(e)
			e.size = 0
		default:
			ok, err = b.take(e)
		}
		switch {
		case err != nil:
			return err
		case ok:
			at = e.end()
		default:
			b.cluster.open = false
			b.pages.lose()
			at = b.search(at+1, idCluster, idChapters, idTags, idAttachments, idEBML)
		}
	}
	if e, ok := b.file.element(b.end); ok && e.id == idEBML {
		return errChained
	}
	return nil
}

var errChained = container.Refuse("it is several Matroska files joined end to end")

func (b *builder) enterCluster(e element) {
	b.cluster = cluster{open: true, body: e.body, end: b.end}
	if e.size > 0 && e.within(b.end) {
		b.cluster.end = e.end()
	}
	b.pages.beginCluster(e.offset)
}

// take reads an element other than a cluster, and reports whether it is sound.
func (b *builder) take(e element) (ok bool, err error) {
	c, limit := &b.cluster, b.end
	if c.open = c.open && e.offset < c.end && !e.id.topLevel(); c.open {
		limit = c.end
	}
	if !e.within(limit) {
		return false, nil
	}
	switch e.id {
	case idSimpleBlock, idBlockGroup:
		if !c.open || !c.timed {
			return false, nil
		}
		return b.takeBlock(e)
	case idTimestamp:
		base := readUint(b.file.peek(e.body, int(min(e.size, 8))))
		c.base, c.timed = ticks(base), true
		return c.open && e.size <= 8 && base <= uint64(maxTicks), nil
	case idChapters, idTags, idAttachments:
		return true, b.keep(e)
	case idCRC:
		if c.open && e.offset == c.body {
			b.pages.addChecksum(e.extent())
		}
		// One over the whole segment would be false in any padded view.
		b.facts.Paddable = b.facts.Paddable && e.offset != b.start
	}
	// Noise often reads as some element, and skipping it could skip whole clusters.
	next, ok := b.file.element(e.end())
	return e.id.topLevel() || e.end() == limit || ok && (next.id.known() || c.open && c.end < b.end), nil
}

// search returns the offset of the next plausible element with one of some
// four-byte IDs, or the segment's end.
func (b *builder) search(from int64, ids ...elementID) int64 {
	const idLength, reach = 4, 4 << 10
	for ; from < b.end && b.file.err == nil; from++ {
		data := b.file.peek(from, int(min(reach, b.end-from)))
		first := len(data)
		var pattern [idLength]byte
		for _, id := range ids {
			if i := bytes.Index(data[:min(len(data), first+idLength-1)], appendID(pattern[:0], id)); i >= 0 {
				first = i
			}
		}
		if first == len(data) {
			from += int64(max(0, len(data)-idLength))
		} else if from += int64(first); b.plausible(from) {
			return from
		}
	}
	return b.end
}

// plausible reports whether a top-level element, and no chance bytes, lies at an offset.
func (b *builder) plausible(at int64) bool {
	const idEBMLVersion = 0x4286
	e, ok := b.file.element(at)
	first, sound := b.file.element(e.body)
	switch {
	case !ok || !sound || !first.within(b.end):
		return false
	case e.id == idCluster:
		return (first.id == idTimestamp || first.id == idCRC) && first.size <= 8
	case e.id == idEBML:
		return first.id == idEBMLVersion
	}
	return e.within(b.end) && first.within(e.end())
}
