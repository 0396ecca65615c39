# shellcheck shell=bash
# Sourced by the benchmarks. It makes a folder $work in memory, with the rig's
# programs and the video $movie, and takes down on exit what they set up.
#
#   MOVIE   a video that mkmovie has made already
set -euo pipefail
rig=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
work=$(mktemp -d -p /dev/shm)
movie=$work/movie.ts
PATH=$work/bin:$PATH:/usr/sbin:/sbin
undo=()

# on_exit COMMAND...: the last one given runs first.
on_exit() { undo=("$(printf '%q ' "$@")" "${undo[@]}"); }
cleanup() {
	set +e
	for command in "${undo[@]}"; do eval "$command"; done
	rm -r --one-file-system "$work"
}
trap cleanup EXIT

release() {
	case $(findmnt -no FSTYPE --mountpoint "$1") in
	"") ;;
	fuse.mrvfs) mrvfs unmount "$1" >&2 ;;
	*) umount "$1" ;;
	esac
}
# mount_point DIR
mount_point() { mkdir -p "$1" && on_exit release "$1"; }

# modelled_disks [hddsim flags] sets devs.
modelled_disks() {
	"$rig/disks" up "$work/disks" "$@"
	on_exit "$rig/disks" down "$work/disks"
	mapfile -t devs < <(realpath "$work"/disks/dev*)
}
fault() { echo "$*" >"$work/disks/sim/control"; }

mount_mrvfs() { mrvfs mount --daemon --log "$work/log" "$@" >&2; }
# peak_mb gives the most memory that the daemon of the latest mount has had.
peak_mb() {
	local daemon
	daemon=$(sed -n 's/.*msg=mounted.* pid=//p' "$work/log" | tail -n 1)
	awk '/^VmHWM/ { print int($2 * 1024 / 1e6) }' "/proc/$daemon/status"
}

forget() { for f in "$@"; do dd if="$f" iflag=nocache count=0 status=none; done; }
copy_in() { cp "$movie" "$1" && sync "$1" && forget "$1"; }
copy_out() { dd if="$1" of=/dev/null bs=128k status=none; }
microseconds() {
	local began=${EPOCHREALTIME/./}
	"$@" >/dev/null || return
	echo $((${EPOCHREALTIME/./} - began))
}
milliseconds() { echo $(($(microseconds "$@") / 1000)); }
# megabytes_per_second COMMAND... times a command that moves the video once.
megabytes_per_second() { echo $(($(stat -c %s "$movie") / $(microseconds "$@"))); }
median() { sort -n | awk '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] }'; }

go build -C "$rig" -o "$work/bin/" ./hddsim ./viewers ./smallfiles
if [ -n "${MOVIE:-}" ]; then cp "$MOVIE" "$movie"; else "$rig/mkmovie" "$movie"; fi
