"""For MicroPython: make a littlefs image the whole file system, as a board's flash is."""

import sys

import vfs

BLOCK, BLOCKS = 4096, 128


class Flash:
    def __init__(self, path):
        self.file = open(path, "r+b")  # noqa: PTH123, SIM115

    def readblocks(self, block, buffer, offset=0):
        self.file.seek(block * BLOCK + offset)
        self.file.readinto(buffer)

    def writeblocks(self, block, buffer, offset=0):
        self.file.seek(block * BLOCK + offset)
        self.file.write(buffer)

    def ioctl(self, operation, _):
        return {4: BLOCKS, 5: BLOCK}.get(operation, 0)


def mount(path):
    flash = Flash(path)
    try:
        files = vfs.VfsLfs2(flash)
    except OSError:
        vfs.VfsLfs2.mkfs(flash)
        files = vfs.VfsLfs2(flash)
    vfs.umount("/")
    vfs.mount(files, "/")
    sys.path[:] = ["/", ".frozen"]
