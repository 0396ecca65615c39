/*
 * The ioctls of a file that is open on an mrvfs mount.
 *
 * They act on the open file description: descriptors made by dup or fork share
 * its reservation, which ends when the last of them is closed.
 *
 * These numbers and layouts never change, and are the same for 32- and 64-bit
 * programs. Set version to MRVFS_IOCTL_VERSION and all that is reserved to 0;
 * anything else gives EINVAL. Other filesystems answer ENOTTY.
 */
#ifndef MRVFS_H
#define MRVFS_H

#include <stdint.h>
#include <sys/ioctl.h>

#define MRVFS_IOCTL_VERSION 1
#define MRVFS_IOCTL_MAGIC 0xd6

struct mrvfs_reservation {
	uint32_t version;
	uint32_t flags;           /* reserved */
	uint64_t bits_per_second; /* 0 for the video's own rate */
	uint64_t reserved[2];
};

/*
 * Reserves disk time and memory for this handle, or changes its rate. A writer
 * that names none gets 20 Mb/s. Fails with EBUSY if there is no room; a
 * reservation that the handle had then stays.
 *
 * The scheduler must see each read, so a reader that opened a plain name should
 * then bypass the page cache, by adding O_DIRECT with fcntl(F_SETFL). That puts
 * no demands on alignment here.
 */
#define MRVFS_IOC_RESERVE _IOW(MRVFS_IOCTL_MAGIC, 1, struct mrvfs_reservation)

#define MRVFS_LEVEL_LOW 1
#define MRVFS_LEVEL_MEDIUM 2
#define MRVFS_LEVEL_HIGH 3

struct mrvfs_level {
	uint32_t version;
	uint32_t level; /* MRVFS_LEVEL_* */
	uint64_t reserved[3];
};

/*
 * Makes this handle read the view of another level, and moves its reservation
 * to that view's rate. Offsets are then those of that view, so seek afterwards.
 * fstat still describes the name that was opened. Fails with EBUSY if there is
 * no room, and then changes nothing.
 *
 * All readers of a file share its page cache, so the handle must bypass that:
 * open it by a name with tokens, or with O_DIRECT. Others get EINVAL. Do not
 * map the handle afterwards.
 */
#define MRVFS_IOC_SET_LEVEL _IOW(MRVFS_IOCTL_MAGIC, 2, struct mrvfs_level)

/*
 * A paused stream keeps its place and lends its disk time to ordinary I/O.
 * These two and MRVFS_IOC_GET_COUNTERS give EINVAL without a reservation.
 */
#define MRVFS_IOC_PAUSE _IO(MRVFS_IOCTL_MAGIC, 3)
#define MRVFS_IOC_RESUME _IO(MRVFS_IOCTL_MAGIC, 4)

#define MRVFS_STREAM_PAUSED 1
#define MRVFS_STREAM_WRITER 2

struct mrvfs_counters {
	uint32_t version;
	uint32_t flags;           /* MRVFS_STREAM_*; ignore bits that you do not know */
	uint64_t bits_per_second; /* the mean rate that is reserved */
	uint64_t position;        /* the offset at which the reader was last seen */
	uint64_t bytes;           /* moved so far */
	uint64_t buffered_ns;     /* play time in memory ahead of the reader */
	uint64_t memory;          /* bytes that are reserved */
	uint64_t seeks;
	uint64_t missed;          /* deadlines that the disks did not meet */
	uint32_t level;           /* MRVFS_LEVEL_* that "auto" fetches now; else 0 */
	uint32_t padding;
	uint64_t reserved[7];
};

#define MRVFS_IOC_GET_COUNTERS _IOR(MRVFS_IOCTL_MAGIC, 5, struct mrvfs_counters)

#endif
