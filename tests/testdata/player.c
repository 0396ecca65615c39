/* Drives every ioctl on the video argv[1], and copies its low view to stdout. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "mrvfs.h"

#define FROZEN(condition) _Static_assert(condition, "the ABI has changed")
FROZEN(sizeof(struct mrvfs_reservation) == 32 && offsetof(struct mrvfs_reservation, bits_per_second) == 8);
FROZEN(sizeof(struct mrvfs_level) == 32 && offsetof(struct mrvfs_level, level) == 4);
FROZEN(sizeof(struct mrvfs_counters) == 128 && offsetof(struct mrvfs_counters, level) == 64);
FROZEN((MRVFS_IOC_RESERVE & 0xffff) == 0xd601 && (MRVFS_IOC_GET_COUNTERS & 0xffff) == 0xd605);

static void expect(int holds, const char *text)
{
	if (!holds) {
		perror(text);
		exit(1);
	}
}
#define EXPECT(condition) expect(condition, #condition)

int main(int argc, char **argv)
{
	struct mrvfs_reservation r = {.version = MRVFS_IOCTL_VERSION + 1};
	struct mrvfs_level l = {.version = MRVFS_IOCTL_VERSION, .level = MRVFS_LEVEL_HIGH + 1};
	struct mrvfs_counters c;
	char buf[5000];
	uint64_t total = 0;
	void *page;
	ssize_t n;
	int fd;

	EXPECT(argc == 2);
	EXPECT((fd = open(argv[1], O_RDONLY | O_DIRECT)) >= 0);
	EXPECT(ioctl(fd, MRVFS_IOC_RESERVE, &r) == -1 && errno == EINVAL);
	r.version = MRVFS_IOCTL_VERSION;
	r.reserved[1] = 1;
	EXPECT(ioctl(fd, MRVFS_IOC_RESERVE, &r) == -1 && errno == EINVAL);
	r.reserved[1] = 0;
	r.bits_per_second = UINT64_MAX;
	EXPECT(ioctl(fd, MRVFS_IOC_RESERVE, &r) == -1 && errno == EBUSY);
	r.bits_per_second = 0;
	EXPECT(ioctl(fd, MRVFS_IOC_RESERVE, &r) == 0);
	EXPECT(ioctl(fd, _IO(MRVFS_IOCTL_MAGIC, 99)) == -1 && errno == ENOTTY);

	EXPECT(ioctl(fd, MRVFS_IOC_SET_LEVEL, &l) == -1 && errno == EINVAL);
	l.level = MRVFS_LEVEL_LOW;
	EXPECT(ioctl(fd, MRVFS_IOC_SET_LEVEL, &l) == 0);
	/* A mapping must not carry the view's bytes into the original's page cache. */
	EXPECT((page = mmap(NULL, 1, PROT_READ, MAP_PRIVATE, fd, 0)) != MAP_FAILED);
	EXPECT(write(STDOUT_FILENO, page, 1) == -1 && errno == EFAULT);

	EXPECT(ioctl(fd, MRVFS_IOC_PAUSE) == 0);
	EXPECT(ioctl(fd, MRVFS_IOC_GET_COUNTERS, &c) == 0 && c.flags == MRVFS_STREAM_PAUSED);
	EXPECT(ioctl(fd, MRVFS_IOC_RESUME) == 0);
	for (; (n = read(fd, buf, sizeof buf)) > 0; total += (uint64_t)n)
		EXPECT(fwrite(buf, (size_t)n, 1, stdout) == 1);
	EXPECT(n == 0);
	EXPECT(ioctl(fd, MRVFS_IOC_GET_COUNTERS, &c) == 0);
	EXPECT(c.version == MRVFS_IOCTL_VERSION && c.flags == 0 && c.bits_per_second > 0);
	EXPECT(c.position == total && c.missed == 0);
	return 0;
}
