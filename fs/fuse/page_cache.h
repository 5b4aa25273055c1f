/*
 * Keeps the kernel's page cache and the filesystem in agreement.
 *
 * A handle that can only write bypasses the cache, which saves a copy of every byte. Other handles
 * may be opened beside it, and may map the file. Pages changed through a mapping are known only
 * to the kernel until it writes them back.
 */
#ifndef FS_FUSE_PAGE_CACHE_H
#define FS_FUSE_PAGE_CACHE_H

#include "fs/fuse/handlers.h"

/* The bits of a file's `fh`. */
enum { HANDLE_DIRECT = 1, HANDLE_MAPPABLE = 2, HANDLE_SYNC = 4 };

struct page_cache *page_cache_create(void);
void page_cache_free(struct page_cache *cache);

/* Decides how a new handle uses the cache, and fills in `file`. */
void page_cache_open(struct mount *mount, node_id node, struct fuse_file_info *file);
void page_cache_close(struct mount *mount, node_id node, const struct fuse_file_info *file);

/* As fs_write with WRITE_DEFER, for any kind of handle. */
int page_cache_write(struct mount *mount, node_id node, const struct fuse_file_info *file,
                     uint64_t offset, const void *bytes, size_t count);

/* As fs_seek, but bytes stored through a mapping count as data. */
int64_t page_cache_seek(struct mount *mount, node_id node, int64_t offset, int whence);

/* Has the kernel write back and drop a range of a file or listing; a count of 0 means the rest. */
void page_cache_drop(struct mount *mount, node_id node, int64_t offset, int64_t count);

#endif
