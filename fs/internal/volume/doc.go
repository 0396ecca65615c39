// Package volume is a mounted volume at the level of inodes. It joins the
// records of meta, the stripes of layout, the queues and buffers of sched and
// the index of mrv. It checks no permissions: its adapters do.
//
// Written bytes wait in a file's buffer, where a scanner sorts them into
// levels. A job stores a range of the buffer as stripes in free space, and only
// then points the file's mappings at them. The jobs of a file write side by
// side but are recorded in order, so a crash leaves a prefix of what was
// written. A read takes what it can from the buffer and the rest through the
// mappings.
//
// Locks are taken in this order: file.writeMu, recording.mu, file.mapMu, a
// transaction of meta, file.mu, Volume.filesMu. The last two are never
// held during I/O.
package volume
