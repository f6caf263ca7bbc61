package dirsync

import "golang.org/x/sys/unix"

const (
	renameNoReplace = unix.RENAME_EXCL
	renameExchange  = unix.RENAME_SWAP
)

func renameWith(dir int, from, to string, flags uint32) error {
	return unix.RenameatxNp(dir, from, dir, to, flags)
}

func identify(_ int, st *unix.Stat_t) dirID {
	return dirID{device: uint64(st.Dev), inode: st.Ino, born: st.Btim.Nano()}
}
