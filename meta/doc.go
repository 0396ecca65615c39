// Package meta keeps everything about a volume but the bytes of its files:
// superblocks, the writer's claim, inodes, directories, mappings and bitmaps.
// docs/format.md describes the bytes on the disks.
//
// [Format] makes a volume, [Assemble] recognises its disks and [Open] returns
// a [Store], whose records are read in [Store.View] and changed in
// [Store.Update].
//
// All records live in one ordered key space with two layers. Recent changes
// are in an immutable table in memory, which [Store.Commit] appends to a
// mirrored journal. The rest is in a copy-on-write B+tree on the disks. A
// checkpoint merges the table into the tree in key order and publishes the new
// root in the superblocks. Hence readers take no lock that is held during I/O,
// no node is ever dirty, and recovery reads the journal and nothing else.
package meta
