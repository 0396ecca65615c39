// Package tests checks the mrvfs binary from outside, through real mounts.
//
// Each test formats image files of its own, runs the daemon as a child process
// and ends with fsck. A test whose tool or privilege is missing is skipped,
// except when CI is set: then it fails.
//
// MRVFS_MEDIA names a folder of real videos to use beside the generated ones.
// MRVFS_LONG=1 makes files larger and random runs longer. Under -race the daemon
// is built with the race detector too.
package tests
