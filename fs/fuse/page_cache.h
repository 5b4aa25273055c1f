/*
 * Every handle goes through the kernel's page cache, so the kernel keeps readers, writers and
 * mappings in agreement. Pages changed through a mapping are known only to it until it writes
 * them back.
 */
#ifndef FS_FUSE_PAGE_CACHE_H
#define FS_FUSE_PAGE_CACHE_H

#include "fs/fuse/handlers.h"

/* The bits of a file's `fh`. */
enum { HANDLE_MAPPABLE = 1, HANDLE_SYNC = 2 };

/* Notes a new handle, and fills in `file`. */
void page_cache_open(struct mount *mount, node_id node, struct fuse_file_info *file);
void page_cache_close(struct mount *mount, node_id node, const struct fuse_file_info *file);

/* As fs_seek, but bytes stored through a mapping count as data. */
int64_t page_cache_seek(struct mount *mount, node_id node, int64_t offset, int whence);

#endif
