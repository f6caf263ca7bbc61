package dirsync

import "golang.org/x/sys/unix"

const (
	renameNoReplace = unix.RENAME_NOREPLACE
	renameExchange  = unix.RENAME_EXCHANGE
)

func renameWith(dir int, from, to string, flags uint) error {
	return unix.Renameat2(dir, from, dir, to, flags)
}

func identify(fd int, st *unix.Stat_t) dirID {
	id := dirID{device: st.Dev, inode: st.Ino}
	var x unix.Statx_t
	if unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_BTIME, &x) == nil && x.Mask&unix.STATX_BTIME != 0 {
		id.born = x.Btime.Sec*1e9 + int64(x.Btime.Nsec)
	}
	return id
}
